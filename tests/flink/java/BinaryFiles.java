import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.EOFException;
import java.io.FileOutputStream;
import java.io.IOException;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.file.src.FileSource;
import org.apache.flink.connector.file.src.reader.SimpleStreamFormat;
import org.apache.flink.core.fs.FSDataInputStream;
import org.apache.flink.core.fs.Path;
import org.apache.flink.core.memory.DataInputViewStreamWrapper;
import org.apache.flink.core.memory.DataOutputViewStreamWrapper;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.JsonNode;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.table.api.Schema;
import org.apache.flink.table.api.bridge.java.StreamTableEnvironment;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.runtime.typeutils.InternalTypeInfo;
import org.apache.flink.table.types.DataType;

/** Files of Flink's own binary rows, so that in a benchmark it parses no more JSON than Stepwell does. */
final class BinaryFiles {
  private static DataType rowOf(StreamTableEnvironment tables, String name) {
    return tables.from(name).getResolvedSchema().toPhysicalRowDataType().bridgedTo(RowData.class);
  }

  static void save(StreamTableEnvironment tables, String name, String path) throws Exception {
    DataType row = rowOf(tables, name);
    var serializer = InternalTypeInfo.<RowData>of(row.getLogicalType()).toSerializer();
    try (var rows = tables.<RowData>toDataStream(tables.from(name), row).executeAndCollect();
         var file = new DataOutputViewStreamWrapper(new BufferedOutputStream(new FileOutputStream(path)))) {
      while (rows.hasNext()) serializer.serialize(rows.next(), file);
    }
  }

  /** Makes a view of the files at a path, with a computed time and a watermark on it. */
  static void load(StreamExecutionEnvironment streams, StreamTableEnvironment tables, JsonNode step) {
    var format = new Format(InternalTypeInfo.of(rowOf(tables, step.get("like").asText()).getLogicalType()));
    var source = FileSource.forRecordStreamFormat(format, new Path(step.get("path").asText())).build();
    String time = step.get("time").asText();
    var schema = Schema.newBuilder().columnByExpression(time, step.get("expression").asText());
    tables.createTemporaryView(step.get("load").asText(),
                               streams.fromSource(source, WatermarkStrategy.noWatermarks(), "files"),
                               schema.watermark(time, step.get("watermark").asText()).build());
  }

  private static final class Format extends SimpleStreamFormat<RowData> {
    private final InternalTypeInfo<RowData> type;

    Format(InternalTypeInfo<RowData> type) { this.type = type; }

    @Override
    public TypeInformation<RowData> getProducedType() {
      return type;
    }

    @Override
    public Reader<RowData> createReader(Configuration settings, FSDataInputStream file) {
      var input = new DataInputViewStreamWrapper(new BufferedInputStream(file, 1 << 16));
      var serializer = type.toSerializer().duplicate();
      return new Reader<>() {
        @Override
        public RowData read() throws IOException {
          try {
            return serializer.deserialize(input);
          } catch (EOFException end) {
            return null;
          }
        }

        @Override
        public void close() throws IOException {
          input.close();
        }
      };
    }
  }
}

import static org.apache.flink.table.api.Expressions.$;
import static org.apache.flink.table.api.Expressions.concatWs;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.JsonNode;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.ObjectMapper;
import org.apache.flink.table.api.EnvironmentSettings;
import org.apache.flink.table.api.TableEnvironment;

/** Keeps a total for each gauge. Takes the folder of its files, and the start of each label. */
public final class Totals {
  public static void main(String[] args) throws IOException {
    Path config = Path.of(args[0], "pipeline-config");
    String unit = Files.readString(config.resolve("unit.txt")).strip();
    long factor = Long.parseLong(Files.readString(Path.of(args[0], "pipeline-secrets", "factor")));
    JsonNode streams = new ObjectMapper().readTree(config.resolve("stepwell-streams.json").toFile());

    TableEnvironment tables = TableEnvironment.create(EnvironmentSettings.inStreamingMode());
    streams.at("/readings/to_read").forEach(statement -> tables.executeSql(statement.asText()));
    streams.at("/totals/to_write").forEach(statement -> tables.executeSql(statement.asText()));
    tables.from("readings")
        .groupBy($("gauge"))
        .select(concatWs(" ", args[1], $("gauge"), unit), $("depth").sum().times(factor))
        .executeInsert("totals");
  }
}

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.core.execution.JobClient;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.JsonNode;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.ObjectMapper;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.node.ObjectNode;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.table.api.bridge.java.StreamTableEnvironment;
import org.apache.flink.table.catalog.Column;
import org.apache.flink.util.ExceptionUtils;

/** Runs SQL on Flink in this process. Each line of its input is a request in JSON, and gets a line in answer. */
public final class Driver {
  public static void main(String[] args) throws Exception {
    var json = new ObjectMapper();
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    var output = new PrintStream(System.out, true, StandardCharsets.UTF_8);
    for (String line; (line = input.readLine()) != null;) {
      ObjectNode answer = json.createObjectNode();
      try {
        run(json.readTree(line), answer);
      } catch (Exception | AssertionError failure) {
        answer.put("error", ExceptionUtils.stringifyException(failure));
      }
      output.println(answer);
    }
    System.exit(0);
  }

  private static void run(JsonNode request, ObjectNode answer) throws Exception {
    var settings = new Configuration();
    request.get("settings").properties().forEach(each -> settings.setString(each.getKey(), each.getValue().asText()));
    var streams = StreamExecutionEnvironment.getExecutionEnvironment(settings);
    var tables = StreamTableEnvironment.create(streams);
    for (JsonNode step : request.get("steps")) {
      if (step.isTextual()) {
        JobClient job = tables.executeSql(step.asText()).getJobClient().orElse(null);
        if (job != null) answer.put("milliseconds", job.getJobExecutionResult().get().getNetRuntime());
      } else if (step.has("describe")) {
        ObjectNode types = answer.putObject("types");
        for (Column column : tables.sqlQuery(step.get("describe").asText()).getResolvedSchema().getColumns())
          types.put(column.getName(), column.getDataType().getLogicalType().asSerializableString());
      } else if (step.has("save")) {
        BinaryFiles.save(tables, step.get("save").asText(), step.get("path").asText());
      } else {
        BinaryFiles.load(streams, tables, step);
      }
    }
  }
}

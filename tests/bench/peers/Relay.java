import java.util.LinkedHashMap;
import java.util.Map;
import org.apache.camel.Exchange;
import org.apache.camel.builder.RouteBuilder;
import org.apache.camel.main.Main;

/** The job on Apache Camel, with Netty at both ends so that no thread waits. */
public final class Relay extends RouteBuilder {
  public static void main(String[] args) throws Exception {
    Main camel = new Main();
    // It would take the jars in camel/ for files of routes.
    camel.configure().setRoutesCollectorEnabled(false);
    camel.configure().addRoutesBuilder(new Relay());
    camel.run(args);
  }

  @Override
  public void configure() {
    from("netty-http:http://127.0.0.1:{{env:PORT}}/v1/projects/bench/assets?usingExecutorService=false")
        .unmarshal()
        .json(Map.class)
        .process(Relay::map)
        .marshal()
        .json()
        .to("netty-http:http://{{env:RECEIVER}}");
  }

  private static void map(Exchange exchange) {
    Map<?, ?> event = exchange.getMessage().getBody(Map.class);
    Map<?, ?> attributes = (Map<?, ?>)event.get("metadataAttributes");
    Map<String, Object> mapped = new LinkedHashMap<>();
    for (int field = 0; field < 10; field++) mapped.put("mapped" + field, attributes.get("field" + field));
    exchange.getMessage().removeHeaders("*");
    exchange.getMessage().setHeader(Exchange.HTTP_PATH, "/" + event.get("assetName"));
    exchange.getMessage().setHeader(Exchange.HTTP_METHOD, "POST");
    exchange.getMessage().setBody(mapped);
  }
}

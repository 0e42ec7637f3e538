import static java.nio.charset.StandardCharsets.UTF_8;

import io.debezium.engine.ChangeEvent;
import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.JsonByteArray;
import java.io.BufferedOutputStream;
import java.io.FileOutputStream;
import java.io.FileReader;
import java.io.IOException;
import java.io.OutputStream;
import java.io.Reader;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.Properties;

/**
 * Usage: Capture PROPERTIES OUTPUT
 *
 * Runs Debezium's embedded engine until standard input ends. Each message becomes a line of OUTPUT: its topic, key and
 * value, with tabs between them. After each batch, standard output gets the number of lines so far.
 */
public final class Capture implements DebeziumEngine.ChangeConsumer<ChangeEvent<byte[], byte[]>> {
  private static final byte[] NULL = "null".getBytes(UTF_8);

  private final OutputStream output;
  private long lines;

  private Capture(OutputStream output) { this.output = output; }

  public static void main(String[] args) throws Exception {
    Properties properties = new Properties();
    try (Reader file = new FileReader(args[0], UTF_8)) {
      properties.load(file);
    }
    try (OutputStream output = new BufferedOutputStream(new FileOutputStream(args[1]), 1 << 20);
         DebeziumEngine<?> engine = DebeziumEngine.create(JsonByteArray.class)
                                        .using(properties)
                                        .using(Capture::ended)
                                        .notifying(new Capture(output))
                                        .build()) {
      new Thread(engine).start();
      System.in.readAllBytes();
    }
    System.exit(0);
  }

  private static void ended(boolean success, String message, Throwable error) {
    if (success) return;
    System.err.println(message);
    if (error != null) error.printStackTrace();
    System.exit(1);
  }

  @Override
  public void handleBatch(List<ChangeEvent<byte[], byte[]>> events,
                          DebeziumEngine.RecordCommitter<ChangeEvent<byte[], byte[]>> committer)
      throws InterruptedException {
    if (events.isEmpty()) return;
    try {
      for (ChangeEvent<byte[], byte[]> event : events) write(event);
      output.flush();
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    // The last offset covers those before it, and marking each would only slow the engine down.
    committer.markProcessed(events.get(events.size() - 1));
    committer.markBatchFinished();
    lines += events.size();
    System.out.println(lines);
  }

  private void write(ChangeEvent<byte[], byte[]> event) throws IOException {
    output.write(event.destination().getBytes(UTF_8));
    output.write('\t');
    output.write(event.key() == null ? NULL : event.key());
    output.write('\t');
    output.write(event.value() == null ? NULL : event.value());
    output.write('\n');
  }
}

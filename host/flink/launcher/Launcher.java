package stepwell;

import java.io.IOException;
import java.io.InputStream;
import java.lang.reflect.InvocationTargetException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.jar.Manifest;
import java.util.stream.Stream;
import java.util.zip.ZipEntry;
import java.util.zip.ZipInputStream;
import org.apache.flink.table.api.EnvironmentSettings;
import org.apache.flink.table.api.TableEnvironment;

/** Starts a pipeline on the JobManager. It must compile to one class file. */
public final class Launcher {
  private static final ClassLoader OWN = Launcher.class.getClassLoader();
  private static final String[] FOLDERS = {"pipeline-config", "pipeline-secrets", "pipeline-job"};

  /** Takes the kind of program, the folder for its files, and its entry point if that is given. */
  public static void main(String[] args) throws Throwable {
    List<String> arguments = list("stepwell/arguments");
    if (args[0].equals("SQL")) {
      TableEnvironment tables = TableEnvironment.create(EnvironmentSettings.inStreamingMode());
      for (String statement : arguments) tables.executeSql(statement);
      return;
    }
    Path root = Path.of(args[1]);
    String entry = args.length > 2 ? args[2] : null;
    // Jobs share the folders, and each has a class loader of its own, but a literal is one object for them all.
    synchronized ("stepwell.Launcher") {
      try {
        clear(root);
        for (String name : list("stepwell/files")) {
          try (InputStream content = OWN.getResourceAsStream(name)) {
            write(root, name, content);
          }
        }
        if (args[0].equals("PYTHON")) {
          unpack(root.resolve("pipeline-job"));
          arguments.addAll(0, List.of("-pym", entry == null ? "main" : entry));
          entry = "org.apache.flink.client.python.PythonDriver";
        }
        Class<?> program = Class.forName(entry == null ? mainClass() : entry, true, OWN);
        program.getMethod("main", String[].class).invoke(null, (Object)arguments.toArray(new String[0]));
      } catch (InvocationTargetException thrown) {
        throw thrown.getCause();
      } finally {
        clear(root);
      }
    }
  }

  /** Each item ends in a zero byte. */
  private static List<String> list(String resource) throws IOException {
    try (InputStream content = OWN.getResourceAsStream(resource)) {
      String[] items = new String(content.readAllBytes(), StandardCharsets.UTF_8).split("\0", -1);
      return new ArrayList<>(Arrays.asList(items).subList(0, items.length - 1));
    }
  }

  private static void write(Path folder, String name, InputStream content) throws IOException {
    Path path = folder.resolve(name).normalize();
    if (!path.startsWith(folder.normalize()))
      throw new IOException("the archive's `" + name + "` is outside its folder");
    Files.createDirectories(path.getParent());
    Files.copy(content, path);
  }

  private static void unpack(Path folder) throws IOException {
    Files.createDirectories(folder.resolve("python-libs"));
    try (ZipInputStream archive = new ZipInputStream(OWN.getResourceAsStream("job.zip"))) {
      for (ZipEntry entry; (entry = archive.getNextEntry()) != null;)
        if (!entry.isDirectory()) write(folder, entry.getName(), archive);
    }
  }

  private static String mainClass() throws IOException {
    try (ZipInputStream archive = new ZipInputStream(OWN.getResourceAsStream("lib/job.jar"))) {
      for (ZipEntry entry; (entry = archive.getNextEntry()) != null;) {
        if (!entry.getName().equals("META-INF/MANIFEST.MF")) continue;
        String named = new Manifest(archive).getMainAttributes().getValue("Main-Class");
        if (named != null) return named;
      }
    }
    throw new IOException("the jar names no Main-Class; give `entry_class`");
  }

  /** Leaves the folders themselves, which may be all that Flink's user may write to. */
  private static void clear(Path root) throws IOException {
    for (String name : FOLDERS) {
      if (!Files.isDirectory(root.resolve(name))) continue;
      try (Stream<Path> walked = Files.walk(root.resolve(name))) {
        Object[] paths = walked.toArray();
        for (int index = paths.length - 1; index > 0; index--) Files.delete((Path)paths[index]);
      }
    }
  }
}

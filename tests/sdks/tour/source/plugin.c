#include <stdlib.h>
#include <string.h>

#include "stepwell_source.h"

#define READ_BYTES 65536

static const sw_settings *settings;
// The last line's number, or how many of a file's records have been read.
static uint64_t position;

static void resume(const sw_settings *given) {
  settings = given;
  if (given->state.ptr) position = strtoull((const char *)given->state.ptr, NULL, 10);
}

static bool store_position(uint64_t wait_ms) {
  const char *state = sw_temp(sw_format("%llu", position));
  return sw_polled(state, strlen(state), wait_ms);
}

// `lines`: each read gives whole lines of `NUMBER MAPPING PAYLOAD`.

typedef struct {
  const char *hostname, *topic;
} lines_properties;

static const sw_field lines_fields[] = {
    {SW_FIELD(lines_properties, hostname), .required = true, .destination = "tcp"},
    {SW_FIELD(lines_properties, topic), .required = true},
    {0},
};

static const lines_properties *lines;
static const char *topics = "";
static sw_decoder *decoders;
static sw_socket *feed;
static bool owes_answer;

static bool open_lines(const sw_settings *given) {
  resume(given);
  lines = given->properties;
  decoders = calloc(given->mapping_count, sizeof *decoders);
  for (size_t i = 0; i < given->mapping_count; i++) {
    const lines_properties *own = given->mappings[i].properties;
    SW_TRY(sw_decoder_open(i, given->mappings[i].format, &decoders[i]));
    topics = sw_temp(sw_format("%s%s%s", topics, i ? "," : "", own->topic));
  }
  return true;
}

static bool say(const char *word, const char *text) {
  const char *line = sw_temp(sw_format("%s %s\n", word, text));
  return sw_socket_send(feed, line, strlen(line));
}

static bool take(char *line) {
  char *after_number, *payload;
  uint64_t number = strtoull(line, &after_number, 10), mapping = strtoull(after_number, &payload, 10);
  if (payload == after_number || *payload++ != ' ' || mapping >= settings->mapping_count) {
    return sw_fail(SW_PERMANENT, "UnexpectedAnswer", "the feed has sent something else than a line");
  }
  owes_answer = true;
  if (number <= position) return true;
  position = number;
  const char *metadata = sw_temp(sw_format("{\"number\":%llu}", number));
  if (strcmp(payload, "sealed") == 0) return sw_set_aside(mapping, payload, 6, "it is sealed; send it open");
  if (strcmp(payload, "blank") == 0) return sw_emit(mapping, "{\"id\": 0}", metadata);
  const char *name = sw_temp(sw_format("line %llu", number));
  return sw_decoder_emit_message(decoders[mapping], name, payload, strlen(payload), metadata);
}

static bool keep_position(void) {
  const char *item = sw_temp(sw_format("%llu,", position));
  SW_TRY(sw_entry_append("all", item, strlen(item)) && sw_entry_set("last", item, strlen(item) - 1));
  sw_bytes all, none, last;
  SW_TRY(sw_entry_get("all", &all) && sw_entry_get("none", &none) && sw_entry_get("last", &last));
  sw_log(SW_INFO, sw_temp(sw_format("kept %s|%s|%s.", (char *)all.ptr, (char *)none.ptr, (char *)last.ptr)));
  return true;
}

static bool poll_lines(void) {
  if (!feed) {
    SW_TRY(sw_connect(lines->hostname, NULL, &feed));
    sw_socket_wake_on_data(feed);
    sw_socket_keep_alive(feed, "PING\n", 5, 30000);
    SW_TRY(say("SUB", topics));
  }
  char bytes[READ_BYTES];
  size_t count;
  SW_TRY(sw_socket_read_within(feed, 0, bytes, sizeof bytes, &count));
  if (feed->has_ended) return sw_fail(SW_RETRYABLE, "ConnectionFailed", "the feed has closed the connection");
  for (char *line = strtok(sw_temp(sw_utf8(bytes, count)), "\n"); line; line = strtok(NULL, "\n")) SW_TRY(take(line));
  sw_set_lag(0, 7, SW_UNKNOWN);
  sw_set_lag_bytes(0, 5000000000);
  SW_TRY(keep_position());
  return store_position(1000);
}

static bool acknowledge(sw_bytes state) {
  if (!owes_answer) return true;
  owes_answer = false;
  return say("ACK", (const char *)state.ptr);
}

static bool check_topic(void) {
  SW_TRY(sw_connect(lines->hostname, NULL, &feed));
  return sw_add_problem("topic", sw_temp(sw_format("there is no topic %s", lines->topic)), "make it");
}

static bool discover_topics(const char *next) {
  const char *topic = sw_temp(sw_json_quote(next ? next : "first"));
  sw_add_resource(sw_temp(sw_format("{\"specifier\": {\"topic\": %s}, \"primaryKey\": [\"id\"], "
                                    "\"fields\": [{\"name\": \"id\", \"type\": \"BIGINT NOT NULL\"}], "
                                    "\"isChangeStream\": true}",
                                    topic)));
  if (!next) sw_discover_more("second");
  return true;
}

static bool drop_subscription(void) { return sw_connect(lines->hostname, NULL, &feed) && say("DROP", settings->id); }

// `files`: each object is a split, which waits for the one before.

typedef struct {
  const char *bucket;
} files_properties;

static const sw_field files_fields[] = {{SW_FIELD(files_properties, bucket), .required = true, .destination = "s3"},
                                        {0}};

static const files_properties *files;
static sw_decoder decoder;
static bool has_started;

static bool open_files(const sw_settings *given) {
  resume(given);
  files = given->properties;
  return sw_decoder_open(0, given->format, &decoder);
}

static bool list_files(const sw_known_split *known, size_t count, sw_plan *plan) {
  for (size_t i = 0; i < count; i++) {
    const char *state = (const char *)known[i].ended_with.ptr;
    if (state) sw_log(SW_INFO, sw_temp(sw_format("%s had %s records", known[i].id, state)));
  }
  sw_listing objects;
  SW_TRY(sw_s3_list_objects(files->bucket, "", NULL, &objects));
  for (size_t i = objects.count; i-- > 0;) {
    const char *etag = sw_temp(sw_json_quote(objects.items[i].etag)), *spec = sw_temp(sw_format("{\"etag\":%s}", etag));
    sw_add_split(objects.items[i].key, spec, i > 0 ? SW_LIST(objects.items[i - 1].key) : NULL);
  }
  return true;
}

static bool poll_file(void) {
  if (!has_started) {
    const char *etag = sw_temp(sw_json_string(sw_json_get(settings->split_spec, "etag")));
    sw_content file;
    SW_TRY(sw_s3_open_object(files->bucket, settings->split_id, etag, &file));
    sw_decoder_start(decoder, settings->split_id, file);
    SW_TRY(sw_decoder_skip(decoder, position));
    has_started = true;
  }
  uint32_t count;
  bool has_ended;
  SW_TRY(sw_decoder_emit(decoder, 2, NULL, &count, &has_ended));
  position += count;
  return store_position(has_ended ? SW_NEVER : 0);
}

SW_SOURCES("tour", "1",
           {.type = "lines",
            .fields = lines_fields,
            .config_size = sizeof(lines_properties),
            .example = "{\"hostname\": \"feed.example\", \"port\": \"7000\", \"topic\": \"a\"}",
            .metadata = "{\"number\": \"BIGINT NOT NULL\"}",
            .takes_format = true,
            .shared_instance = true,
            .exactly_once = true,
            .open = open_lines,
            .poll = poll_lines,
            .committed = acknowledge,
            .check = check_topic,
            .discover = discover_topics,
            .forget = drop_subscription},
           {.type = "files",
            .fields = files_fields,
            .config_size = sizeof(files_properties),
            .example = "{\"bucket\": \"archive\", \"format\": \"csv\"}",
            .aws_operations = SW_LIST("s3:GetObject", "s3:ListBucket"),
            .takes_format = true,
            .exactly_once = true,
            .open = open_files,
            .list_splits = list_files,
            .poll = poll_file});

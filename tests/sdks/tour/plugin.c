#include <string.h>

#include "stepwell.h"

typedef struct {
  const char *url, *signing_key, *bucket, *table;
  int64_t count;
} config;

static const sw_field fields[] = {
    {SW_FIELD(config, url), .required = true, .destination = "http"},
    {SW_FIELD(config, signing_key), .required = true},
    {SW_FIELD(config, bucket), .required = true, .destination = "s3"},
    {SW_FIELD(config, table), .required = true, .destination = "aws:dynamodb"},
    {SW_FIELD(config, count)},
    {0},
};

static bool start(const config *config) {
  sw_content file;
  sw_bytes chunk = {0};
  size_t size = 0;
  SW_TRY(sw_open_event_file(&file));
  do {
    SW_TRY(sw_read_chunk(file, &chunk));
    size += chunk.len;
  } while (chunk.len > 0);
  SW_TRY(sw_open_file(NULL, sw_json_string(sw_json_get(sw_json_get(sw_record(), "file"), "path")), &file));
  sw_request request = sw_request_new("POST", config->url);
  sw_request_idempotent(request);
  sw_request_body(request, file);
  sw_request_sign(request,
                  (sw_signature){"x-signature", config->signing_key, SW_HEX, SW_BASE64, "what do ya want ", "v1,"});
  sw_response response;
  sw_json answer;
  SW_TRY(sw_send(request, &response) && sw_response_json(response, &answer));
  const char *name = sw_json_string(sw_json_get(answer, "name")), *berth = sw_response_header(response, "x-berth");
  if (!name) return sw_fail(SW_PERMANENT, "InvalidJson", "the answer has no name");
  if (berth) sw_log(SW_WARN, berth);
  const char *state = sw_format("{\"size\":%zu,\"name\":%s}", size, sw_json_quote(name));
  return sw_suspend(state, strlen(state),
                    (sw_wake){.on_time = true, .after_ms = 5000, .on_callback = true, .job = "job-1"});
}

static bool run(const void *settings) {
  const config *config = settings;
  sw_resumption woken;
  if (!sw_resumed(&woken)) return start(config);
  sw_content original;
  sw_json scanned, state = sw_json_parse(woken.state.ptr, woken.state.len);
  SW_TRY(sw_s3_get_object(config->bucket, "original", &original) &&
         sw_s3_put_object(config->bucket, "copy", original, "text/plain"));
  SW_TRY(sw_aws_json("dynamodb", "DynamoDB_20120810.Scan", "1.0",
                     sw_format("{\"TableName\":%s}", sw_json_quote(config->table)), &scanned));
  if (sw_json_get(scanned, "Count").type != SW_NUMBER) return sw_fail(SW_PERMANENT, "InvalidJson", "there is no count");
  const char *name = sw_json_string(sw_json_get(state, "name")),
             *grade = sw_json_string(sw_json_get(woken.callback, "grade"));
  sw_add_output_file("name.txt", sw_content_of(name, strlen(name)));
  const char *asset = sw_json_string(sw_json_get(sw_json_get(sw_record(), "asset"), "assetName"));
  return sw_respond(sw_format("{\"size\":%.0f,\"asset\":%s,\"woken\":%s,\"total\":%.0f}",
                              sw_json_number(sw_json_get(state, "size")), sw_json_quote(asset),
                              sw_json_quote(grade       ? grade
                                            : woken.job ? woken.job
                                                        : "time"),
                              sw_json_number(sw_json_get(scanned, "Count")) + (double)config->count));
}

SW_PLUGIN("tour", "1",
          {.type = "tour",
           .fields = fields,
           .config_size = sizeof(config),
           .run = run,
           .keywords = "\"x-trigger-step\": true",
           .example = "{\"url\": \"https://hooks.example\", \"signingKey\": \"00\", \"bucket\": \"archive\", "
                      "\"table\": \"piers\"}"});

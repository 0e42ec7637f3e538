// Write a Stepwell step as one config struct and one function.
//
// A function that can fail returns false and leaves the cause in `sw_failure`. A step that returns false ends with
// that failure. What has no function here is in wit/step_plugin.h, whose handles these are.
#ifndef STEPWELL_H
#define STEPWELL_H

#include <stdint.h>

#include "stepwell_json.h"
#include "wit/step_plugin.h"

// Failures

typedef enum { SW_RETRYABLE, SW_PERMANENT, SW_INVALID_CONFIG, SW_DENIED, SW_OTHER } sw_kind;

extern struct sw_failure {
  sw_kind kind;
  // A stable name in PascalCase.
  const char *code;
  // The cause and the fix.
  const char *message;
  uint64_t retry_after_ms;
} sw_failure;

// Sets `sw_failure`, and returns false.
bool sw_fail(sw_kind kind, const char *code, const char *message);

#define SW_TRY(call) \
  do { \
    if (!(call)) return false; \
  } while (0)

// Steps and their config

typedef enum { SW_TEXT_FIELD, SW_INTEGER_FIELD, SW_NUMBER_FIELD, SW_BOOLEAN_FIELD, SW_JSON_FIELD } sw_field_type;

// A list of these ends with {0}. A member whose field is left out of a config is zero.
typedef struct {
  // `max_size` is `maxSize` in a config.
  const char *member;
  size_t offset;
  sw_field_type type;
  bool required;
  const char *description;
  // The step may reach this text: http, s3, lambda, deadline, asset or aws:<signing name>.
  const char *destination;
  // How `${}` is filled in: url, required, header or text.
  const char *substitute;
} sw_field;

// Starts an sw_field. The member is a `const char *`, an int64_t, a double, a bool or an sw_json.
// clang-format off
#define SW_FIELD(config, name) \
  .member = #name, .offset = offsetof(config, name), \
  .type = _Generic(((config *)0)->name, const char *: SW_TEXT_FIELD, int64_t: SW_INTEGER_FIELD, \
                   double: SW_NUMBER_FIELD, bool: SW_BOOLEAN_FIELD, sw_json: SW_JSON_FIELD)
// clang-format on

typedef struct {
  // What configs give as `stepType`.
  const char *type;
  const char *description;
  const sw_field *fields;
  size_t config_size;
  // A config, as JSON text.
  const char *example;
  bool (*run)(const void *config);
  // For the root of the config's schema, as the members of a JSON object: "\"x-trigger-step\": true".
  const char *keywords;
} sw_step;

extern const char *const sw_plugin_name, *const sw_plugin_version;
extern const sw_step sw_plugin_steps[];

// Makes the program a plugin with these sw_steps.
#define SW_PLUGIN(name, version, ...) \
  const char *const sw_plugin_name = name, *const sw_plugin_version = version; \
  const sw_step sw_plugin_steps[] = {__VA_ARGS__, {0}}

// Content: bytes of any size that stay outside the plugin

typedef stepwell_plugin_types_own_content_t sw_content;
typedef step_plugin_list_u8_t sw_bytes;

sw_content sw_content_of(const void *bytes, size_t size);
// Frees the chunk that `chunk` holds, which starts as {0}, and reads the next. Its `len` is 0 at the end.
bool sw_read_chunk(sw_content content, sw_bytes *chunk);
// Brings all of it into memory, and closes it.
bool sw_read_all(sw_content content, sw_bytes *all);
void sw_close(sw_content content);

// The call and its record

typedef enum { SW_DEBUG, SW_INFO, SW_WARN, SW_ERROR } sw_level;

void sw_log(sw_level level, const char *message);
// The object that `fieldMappings` build, as JSON text.
bool sw_payload(const char **json);
// The same on every try of this step, and different for any other step.
const char *sw_idempotency_key(void);
// `project`, and `asset`, `file` and `derivedFile` where they apply.
sw_json sw_record(void);
bool sw_open_event_file(sw_content *content);
// `asset_id` is NULL for the current asset.
bool sw_open_file(const char *asset_id, const char *path, sw_content *content);
// Offers a file, which is taken if an entry of the config's `output` matches it.
void sw_add_output_file(const char *path, sw_content content);
// Sets the response for the config's mappings to read, and returns true.
bool sw_respond(const char *json);

// What may end a suspension.
typedef struct {
  bool on_time;
  uint64_t after_ms;
  bool on_callback;
  const char *job;
} sw_wake;

typedef struct {
  sw_bytes state;
  // With neither of these, the step's time has come.
  sw_json callback;
  const char *job;
} sw_resumption;

// Returns true. If the step then does too, it pauses.
bool sw_suspend(const void *state, size_t size, sw_wake wake);
// False on a step's first call, which is no failure.
bool sw_resumed(sw_resumption *resumption);

// HTTP and AWS. The host adds the credentials.

typedef struct {
  stepwell_plugin_http_own_request_t raw;
  const char *label;
} sw_request;

typedef struct {
  int status;
  sw_content body;
  stepwell_plugin_http_headers_t headers;
  uint64_t retry_after_ms;
  const char *label;
} sw_response;

// `url` is percent-encoded already.
sw_request sw_request_new(const char *method, const char *url);
void sw_request_header(sw_request request, const char *name, const char *value);
// A file is streamed, and never enters the plugin.
void sw_request_body(sw_request request, sw_content body);
void sw_request_json(sw_request request, const char *json);
// Sends the step's key, so that the far side can tell a retry from a new request.
void sw_request_idempotent(sw_request request);

typedef enum { SW_AS_USUAL, SW_HEX, SW_BASE64 } sw_encoding;

// A header that the host makes with HMAC-SHA256. Only the first two members are needed.
typedef struct {
  const char *header;
  // Usually a `${secret.x}`.
  const char *key;
  // As usual, the key is its own text and the signature is in hex.
  sw_encoding key_encoding, encoding;
  // Signed before the body, and written before the signature.
  const char *signed_prefix, *header_prefix;
} sw_signature;

void sw_request_sign(sw_request request, sw_signature signature);
// Sends it once. An answer of any status is no failure.
bool sw_send(sw_request request, sw_response *response);
// The same, for a request to an AWS service whose URL is a path and query only.
bool sw_signed_call(const char *service, sw_request request, sw_response *response);

// NULL if there is none. `name` is in lower case.
char *sw_response_header(sw_response response, const char *name);
// Reads the body. Both fail unless the status is 2xx; 429, 500, 502, 503 and 504 are retryable.
bool sw_response_json(sw_response response, sw_json *json);
// Makes this answer the step's response.
bool sw_report(sw_response response);

// Calls an action of AWS's JSON protocol, such as "AmazonSQS.SendMessage" of "sqs", in version "1.0" or "1.1".
bool sw_aws_json(const char *service, const char *target, const char *version, const char *input, sw_json *output);
// `content_type` may be NULL.
bool sw_s3_put_object(const char *bucket, const char *key, sw_content body, const char *content_type);
bool sw_s3_get_object(const char *bucket, const char *key, sw_content *content);

// For calling wit/step_plugin.h.

// A copy of the text that the host can take, or NULL for NULL. It lasts until 16 more have been made.
step_plugin_string_t *sw_string(const char *text);
// Sets `sw_failure` from the host's, and returns false.
bool sw_pass_on(const stepwell_plugin_types_failure_t *failure);

#endif

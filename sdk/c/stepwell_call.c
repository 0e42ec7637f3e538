// Content, the call in progress, and its record.
#include <stdlib.h>
#include <string.h>

#include "stepwell.h"

#define CHUNK_BYTES (1 << 20)
// No host function takes more strings than this.
#define STRINGS_IN_USE 16

static char *text_of(step_plugin_string_t string) {
  char *text = sw_utf8(string.ptr, string.len);
  step_plugin_string_free(&string);
  return text;
}

step_plugin_string_t *sw_string(const char *text) {
  static step_plugin_string_t strings[STRINGS_IN_USE];
  static size_t count;
  if (!text) return NULL;
  step_plugin_string_t *string = &strings[count++ % STRINGS_IN_USE];
  free(string->ptr);
  step_plugin_string_set(string, sw_utf8(text, strlen(text)));
  return string;
}

bool sw_pass_on(const stepwell_plugin_types_failure_t *failure) {
  uint64_t wait = failure->retry_after_ms.is_some ? failure->retry_after_ms.val : 0;
  sw_failure = (struct sw_failure){failure->kind, text_of(failure->code), text_of(failure->message), wait};
  return false;
}

sw_content sw_content_of(const void *bytes, size_t size) {
  return stepwell_plugin_types_static_content_from_bytes(&(sw_bytes){(uint8_t *)bytes, size});
}

bool sw_read_chunk(sw_content content, sw_bytes *chunk) {
  if (chunk->len > 0) free(chunk->ptr);
  *chunk = (sw_bytes){0};
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_types_method_content_read(stepwell_plugin_types_borrow_content(content), CHUNK_BYTES, chunk,
                                                   &failure) ||
         sw_pass_on(&failure);
}

bool sw_read_all(sw_content content, sw_bytes *all) {
  sw_bytes chunk = {0};
  *all = (sw_bytes){0};
  do {
    SW_TRY(sw_read_chunk(content, &chunk));
    all->ptr = realloc(all->ptr, all->len + chunk.len + 1);
    memcpy(all->ptr + all->len, chunk.ptr, chunk.len);
    all->len += chunk.len;
  } while (chunk.len > 0);
  sw_close(content);
  return true;
}

void sw_close(sw_content content) { stepwell_plugin_types_content_drop_own(content); }

void sw_log(sw_level level, const char *message) { stepwell_plugin_log_write(level, sw_string(message)); }

bool sw_payload(const char **json) {
  step_plugin_string_t payload;
  stepwell_plugin_types_failure_t failure;
  SW_TRY(stepwell_plugin_call_payload(&payload, &failure) || sw_pass_on(&failure));
  *json = text_of(payload);
  return true;
}

const char *sw_idempotency_key(void) {
  step_plugin_string_t key;
  stepwell_plugin_call_idempotency_key(&key);
  return text_of(key);
}

sw_json sw_record(void) {
  step_plugin_string_t record;
  stepwell_plugin_record_current(&record);
  return sw_json_parse(record.ptr, record.len);
}

bool sw_open_event_file(sw_content *content) {
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_record_open_event_file(content, &failure) || sw_pass_on(&failure);
}

bool sw_open_file(const char *asset_id, const char *path, sw_content *content) {
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_record_open_file(sw_string(asset_id), sw_string(path), content, &failure) ||
         sw_pass_on(&failure);
}

void sw_add_output_file(const char *path, sw_content content) {
  stepwell_plugin_call_add_output_file(sw_string(path), content);
}

bool sw_respond(const char *json) {
  stepwell_plugin_call_set_response(sw_string(json));
  return true;
}

bool sw_resumed(sw_resumption *resumption) {
  stepwell_plugin_call_resumption_t raw;
  if (!stepwell_plugin_call_resumed(&raw)) return false;
  *resumption = (sw_resumption){.state = raw.state};
  if (raw.cause.tag == STEPWELL_PLUGIN_CALL_WAKE_CAUSE_JOB) resumption->job = text_of(raw.cause.val.job);
  if (raw.cause.tag == STEPWELL_PLUGIN_CALL_WAKE_CAUSE_CALLBACK) {
    resumption->callback = sw_json_parse(raw.cause.val.callback.ptr, raw.cause.val.callback.len);
  }
  return true;
}

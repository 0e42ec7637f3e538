// Adding records to a poll, and having the host decode them.
#include "source/internal.h"

static stepwell_plugin_records_borrow_decoder_t borrowed(sw_decoder decoder) {
  return stepwell_plugin_records_borrow_decoder(decoder);
}

bool sw_emit(uint32_t mapping, const char *json, const char *metadata) {
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_records_emit(mapping, sw_string(json), sw_string(metadata), &failure) || sw_pass_on(&failure);
}

void sw_set_lag(uint32_t mapping, uint64_t records, uint64_t milliseconds) {
  stepwell_plugin_records_set_lag(mapping, records == SW_UNKNOWN ? NULL : &records,
                                  milliseconds == SW_UNKNOWN ? NULL : &milliseconds);
}

void sw_set_lag_bytes(uint32_t mapping, uint64_t bytes) { stepwell_plugin_records_set_lag_bytes(mapping, bytes); }

bool sw_decoder_open(uint32_t mapping, const char *format, sw_decoder *decoder) {
  stepwell_plugin_connection_problem_t problem;
  return stepwell_plugin_records_static_decoder_open(mapping, sw_string(format ? format : "{}"), decoder, &problem) ||
         sw_pass_on_problem(&problem);
}

bool sw_decoder_emit_message(sw_decoder decoder, const char *name, const void *bytes, size_t size,
                             const char *metadata) {
  sw_bytes message = {(uint8_t *)bytes, size};
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_records_method_decoder_emit_message(borrowed(decoder), sw_string(name), &message,
                                                             sw_string(metadata), &failure) ||
         sw_pass_on(&failure);
}

void sw_decoder_start(sw_decoder decoder, const char *name, sw_content file) {
  stepwell_plugin_records_method_decoder_start(borrowed(decoder), sw_string(name), file);
}

bool sw_decoder_emit(sw_decoder decoder, uint32_t max, const char *metadata, uint32_t *count, bool *has_ended) {
  step_plugin_option_u32_t added;
  stepwell_plugin_types_failure_t failure;
  SW_TRY(stepwell_plugin_records_method_decoder_emit(borrowed(decoder), max, sw_string(metadata), &added, &failure) ||
         sw_pass_on(&failure));
  *count = added.is_some ? added.val : 0;
  *has_ended = !added.is_some;
  return true;
}

bool sw_decoder_skip(sw_decoder decoder, uint64_t count) {
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_records_method_decoder_skip(borrowed(decoder), count, &failure) || sw_pass_on(&failure);
}

bool sw_decoder_read(sw_decoder decoder, uint32_t max, sw_texts *records) {
  stepwell_plugin_records_list_json_t raw;
  stepwell_plugin_types_failure_t failure;
  SW_TRY(stepwell_plugin_records_method_decoder_read(borrowed(decoder), max, &raw, &failure) || sw_pass_on(&failure));
  *records = sw_take_texts(raw.ptr, raw.len);
  return true;
}

void sw_decoder_close(sw_decoder decoder) { stepwell_plugin_records_decoder_drop_own(decoder); }

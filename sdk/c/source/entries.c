// What a source keeps beside its state.
#include "source/internal.h"

bool sw_entry_get(const char *name, sw_bytes *value) {
  sw_bytes raw;
  stepwell_plugin_types_failure_t failure;
  SW_TRY(stepwell_plugin_entries_get(sw_string(name), &raw, &failure) || sw_pass_on(&failure));
  *value = sw_take_bytes(raw);
  return true;
}

bool sw_entry_set(const char *name, const void *value, size_t size) {
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_entries_set(sw_string(name), &(sw_bytes){(uint8_t *)value, size}, &failure) ||
         sw_pass_on(&failure);
}

bool sw_entry_append(const char *name, const void *bytes, size_t size) {
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_entries_append(sw_string(name), &(sw_bytes){(uint8_t *)bytes, size}, &failure) ||
         sw_pass_on(&failure);
}

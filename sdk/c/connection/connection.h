// What sources and sinks share. An instance is opened once, as one source or sink, so keep its state in static
// variables. common/memory.h says how not to leak.
#ifndef STEPWELL_CONNECTION_H
#define STEPWELL_CONNECTION_H

#include "stepwell.h"

// In place of a number of milliseconds to wait.
#define SW_NEVER UINT64_MAX

// One of the streams that an instance serves. Its members are like those of the settings.
typedef struct {
  // New when the mapping is added, and when the state is reset.
  const char *id;
  const char *stream;
  // The connection's, with the mapping's `external_resource_specifier` laid over them.
  const void *properties;
  const char *format;
  sw_json fields, row_fields;
  sw_texts primary_key;
  bool is_change_stream;
} sw_mapping;

// What `open` is given. It lasts as long as the instance.
typedef struct {
  // A UUID that stays the same until the connection's state is reset.
  const char *id;
  // The names of the connection and of its stream.
  const char *name, *stream;
  // The struct that `fields` describe.
  const void *properties;
  // All the properties as JSON text, which is also the `format` that the host encodes and decodes by.
  const char *format;
  // The stream's: an array of objects with a `name` and a SQL `type`. SW_NULL while a file is checked without it.
  sw_json fields;
  // The same, or on a change stream those of `after`.
  sw_json row_fields;
  sw_texts primary_key;
  // Its records are then `op`, `before` and `after`.
  bool is_change_stream;
  // What was last stored, with a NUL after it. Its `ptr` is NULL if nothing was.
  sw_bytes state;
  // With `shared_instance`, each of the connection's streams. Otherwise the instance's own. A function that takes a
  // `mapping` takes an index of these.
  const sw_mapping *mappings;
  size_t mapping_count;
  // The instance's split. The id is NULL in the instance that plans them, and in a connector that has none.
  const char *split_id;
  sw_json split_spec;
  // When the connection was last activated. It is 0 unless it is opened to move records.
  int64_t activated_ms;
} sw_settings;

// Milliseconds since 1970.
uint64_t sw_now_ms(void);
// Keeps a message that cannot be read, or a record that the far side refuses. `cause` has the fix too. Fails with
// `RecordDoesNotFit` unless the connection's `parse-error-policy` is `IGNORE`.
bool sw_set_aside(uint32_t mapping, const void *raw, size_t size, const char *cause);
// For `check`: says what the far side lacks, and returns true. `property` is the one to point at, or "".
bool sw_add_problem(const char *property, const char *cause, const char *fix);

#endif

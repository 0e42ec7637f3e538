// Write a source: a struct of properties, and functions that open and poll it. What wit/connection.wit says of a
// function holds for the member of its name.
#ifndef STEPWELL_SOURCE_H
#define STEPWELL_SOURCE_H

#include "connection/connection.h"

#if defined(EXPORTS_STEPWELL_PLUGIN_STEP_OUTCOME_DONE) || defined(EXPORTS_STEPWELL_PLUGIN_SINK_MOMENT_BEHIND)
#error "this project does not make sources; put { \"kind\": \"source\" } in stepwell.json"
#endif

// A split that the host has stored.
typedef struct {
  const char *id;
  sw_json spec;
  sw_texts after;
  // Its last state, with a NUL after it. Its `ptr` is NULL until the split has ended.
  sw_bytes ended_with;
} sw_known_split;

typedef struct {
  // How many splits may run at a time. It starts as 0, which means all.
  uint32_t at_once;
  // When to plan again. It starts as SW_NEVER. The host also asks when the last split has ended.
  uint64_t ask_again_ms;
} sw_plan;

// Set `poll` or `receive`, and whichever other functions you need. The description's `features` follow from them.
typedef struct {
  // What connections give as their `connector`.
  const char *type;
  const char *description;
  const sw_field *fields;
  size_t config_size;
  // Properties, as JSON text.
  const char *example;
  // As in an sw_step.
  const char *keywords, *needs;
  const char *const *aws_operations;
  // The keys of its records' metadata and their SQL types, as JSON text: "{\"topic\": \"STRING\"}".
  const char *metadata;
  // Lists the properties that a decoder goes by: `format`, `csv.*` and `avro.schema`.
  bool takes_format;
  // One instance serves all of a connection's streams.
  bool shared_instance;
  // No crash makes it give a record twice, which `stepwell plugin test` then holds it to.
  bool exactly_once;

  // Comes first. It is also called to check a file, so it may send nothing. It fails with `sw_refuse`.
  bool (*open)(const sw_settings *settings);
  // Emits the next records, and ends with `sw_polled`.
  bool (*poll)(void);
  // In place of `poll`: emits the records in the body of a request, whose key is the secret that a property names.
  bool (*receive)(sw_bytes body);
  // The poll that gave this state is durable: acknowledge its messages. The state has a NUL after it.
  bool (*committed)(sw_bytes state);
  // Plans the work with `sw_add_split` and `sw_forget_split`, in the instance that has no split.
  bool (*list_splits)(const sw_known_split *known, size_t count, sw_plan *plan);
  // Logs in, and says what the far side lacks with `sw_add_problem`.
  bool (*check)(void);
  // Finds a page of what there is to read, with `sw_add_resource`. `next` is NULL, or from `sw_discover_more`.
  bool (*discover)(const char *next);
  // The connection is about to be deleted or reset: remove what it has made on the far side.
  bool (*forget)(void);
} sw_source;

extern const sw_source sw_plugin_sources[];

// Makes the program a plugin with these sw_sources.
#define SW_SOURCES(name, version, ...) \
  const char *const sw_plugin_name = name, *const sw_plugin_version = version; \
  const sw_source sw_plugin_sources[] = {__VA_ARGS__, {0}}

// Records. A `mapping` is 0 unless one instance serves several streams. `metadata` is NULL or a JSON object.

// Adds a record, which is a JSON object. For a change stream it has `op`, `before` and `after`.
bool sw_emit(uint32_t mapping, const char *json, const char *metadata);
// Sets the state that is stored together with the poll's records, and the wait before the next poll. SW_NEVER says that
// there will be no more. Returns true.
bool sw_polled(const void *state, size_t size, uint64_t wait_ms);

// In place of a lag that the source cannot tell.
#define SW_UNKNOWN UINT64_MAX

void sw_set_lag(uint32_t mapping, uint64_t records, uint64_t milliseconds);
// Says how many bytes of the far side's log the source has yet to read.
void sw_set_lag_bytes(uint32_t mapping, uint64_t bytes);

// Entries keep what is too large to hand over as the state with each poll. Changes are made in a poll, and are stored
// with its records or not at all. One poll may write 64 MiB. Entries go when the state is reset. A `name` has at most
// 256 bytes.

// The entry, with the changes of the poll under way and a NUL after it. Empty if there is none.
bool sw_entry_get(const char *name, sw_bytes *value);
// Replaces the entry. No bytes remove it.
bool sw_entry_set(const char *name, const void *value, size_t size);
// Adds to the entry's end, at a cost that does not grow with the entry.
bool sw_entry_append(const char *name, const void *bytes, size_t size);

// Has the host make records of JSON, CSV, Avro or raw bytes. It lasts until it is closed.
typedef stepwell_plugin_records_own_decoder_t sw_decoder;

// `format` is usually that of the settings or of the mapping. It fails as `sw_refuse` does.
bool sw_decoder_open(uint32_t mapping, const char *format, sw_decoder *decoder);
// Adds the one record that a message holds. `name` is what an error calls the message.
bool sw_decoder_emit_message(sw_decoder decoder, const char *name, const void *bytes, size_t size,
                             const char *metadata);
// Takes a file of records, which may be packed with gzip or Zstandard, and turns to it.
void sw_decoder_start(sw_decoder decoder, const char *name, sw_content file);
// Adds up to `max` of the file's next records, and fewer once the poll is full. `count` is 0 if it `has_ended`.
bool sw_decoder_emit(sw_decoder decoder, uint32_t max, const char *metadata, uint32_t *count, bool *has_ended);
// Passes over records, to go on where a stored state has left off.
bool sw_decoder_skip(sw_decoder decoder, uint64_t count);
// Gives up to `max` of the next records as JSON text, in place of adding them. None at the end.
bool sw_decoder_read(sw_decoder decoder, uint32_t max, sw_texts *records);
void sw_decoder_close(sw_decoder decoder);

// For `list_splits`

// `spec` is NULL, or JSON text for the split's instance. `after` is NULL, or an SW_LIST of the ids that must end first.
// A split whose id is known stays as it is.
void sw_add_split(const char *id, const char *spec, const char *const *after);
// For one that has ended, and need not be remembered.
void sw_forget_split(const char *id);

// For `discover`

// A JSON object with a `specifier` (the properties that select it), `fields` (each a `name` and a SQL `type`), and
// perhaps `primaryKey` and `isChangeStream`.
void sw_add_resource(const char *json);
// Asks for another call, with this `next`.
void sw_discover_more(const char *next);

#endif

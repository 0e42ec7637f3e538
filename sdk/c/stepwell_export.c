// The `step` export: describing the plugin, reading a config, and ending a call.
#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "stepwell.h"

// The largest whole number up to which a double holds them all.
#define MAX_EXACT 9007199254740992.0

static const struct {
  const char *name;
  sw_json_type type;
} FIELD_TYPES[] = {
    {"string", SW_STRING}, {"integer", SW_NUMBER}, {"number", SW_NUMBER}, {"boolean", SW_BOOLEAN}, {NULL, SW_ABSENT}};

struct sw_failure sw_failure = {SW_OTHER, "UnhandledError", "the step returned false without calling sw_fail", 0};
static exports_stepwell_plugin_step_outcome_t outcome;

// The bindings free what an export returns.
static step_plugin_string_t owned(const char *text) {
  char *valid = sw_utf8(text, strlen(text));
  return (step_plugin_string_t){(uint8_t *)valid, strlen(valid)};
}

static char *key_of(const sw_field *field) {
  char *key = calloc(strlen(field->member) + 1, 1), *out = key;
  for (const char *at = field->member; *at; at++) {
    if (*at != '_') *out++ = at > field->member && at[-1] == '_' ? (char)toupper(*at) : *at;
  }
  return key;
}

static const char *joined(const char *list, const char *item) {
  return sw_format("%s%s%s", list, *list ? "," : "", item);
}

static const char *with_text(const char *members, const char *key, const char *text) {
  return text ? joined(members, sw_format("\"%s\":%s", key, sw_json_quote(text))) : members;
}

static const char *described(const sw_step *step) {
  const char *properties = "", *required = "";
  for (const sw_field *field = step->fields; field && field->member; field++) {
    const char *key = sw_json_quote(key_of(field)), *schema = with_text("", "type", FIELD_TYPES[field->type].name);
    schema = with_text(schema, "description", field->description);
    schema = with_text(with_text(schema, "x-destination", field->destination), "x-substitute", field->substitute);
    properties = joined(properties, sw_format("%s:{%s}", key, schema));
    if (field->required) required = joined(required, key);
  }
  const char *schema = sw_format("\"type\":\"object\",\"properties\":{%s},\"required\":[%s]", properties, required);
  if (step->keywords) schema = joined(schema, step->keywords);
  // An example that is not JSON stays text, so that it fails the schema in plain sight.
  const char *example = step->example ? step->example : "";
  if (*example && sw_json_parse(example, strlen(example)).type == SW_ABSENT) example = sw_json_quote(example);
  return sw_format("{\"type\":%s,\"schema\":{%s},\"examples\":[%s]}", sw_json_quote(step->type),
                   with_text(schema, "description", step->description), example);
}

void exports_stepwell_plugin_step_describe(exports_stepwell_plugin_step_json_t *description) {
  const char *steps = "";
  for (const sw_step *step = sw_plugin_steps; step->type; step++) steps = joined(steps, described(step));
  const char *members = with_text(with_text("", "name", sw_plugin_name), "version", sw_plugin_version);
  *description = owned(sw_format("{%s,\"steps\":[%s]}", members, steps));
}

static bool invalid_config(const char *message) { return sw_fail(SW_INVALID_CONFIG, "InvalidConfig", message); }

static bool read_field(const sw_field *field, sw_json config, void *member) {
  const char *key = key_of(field);
  sw_json value = sw_json_get(config, key);
  if (value.type == SW_ABSENT)
    return !field->required || invalid_config(sw_format("the step's config needs `%s`", key));
  double number = sw_json_number(value);
  bool fits = field->type == SW_JSON_FIELD || value.type == FIELD_TYPES[field->type].type;
  if (!fits || (field->type == SW_INTEGER_FIELD && (number != floor(number) || fabs(number) > MAX_EXACT))) {
    return invalid_config(sw_format("`%s` must be of type %s", key, FIELD_TYPES[field->type].name));
  }
  if (field->type == SW_TEXT_FIELD) *(const char **)member = sw_json_string(value);
  if (field->type == SW_INTEGER_FIELD) *(int64_t *)member = (int64_t)number;
  if (field->type == SW_NUMBER_FIELD) *(double *)member = number;
  if (field->type == SW_BOOLEAN_FIELD) *(bool *)member = sw_json_is_true(value);
  if (field->type == SW_JSON_FIELD) *(sw_json *)member = value;
  return true;
}

static bool dispatch(const char *step_type, sw_json written) {
  const sw_step *step = sw_plugin_steps;
  while (step->type && strcmp(step->type, step_type) != 0) step++;
  if (!step->type) return invalid_config(sw_format("this plugin has no step type `%s`", step_type));
  if (written.type != SW_OBJECT) return invalid_config("the step's config must be an object");
  char *config = calloc(step->config_size + 1, 1);
  for (const sw_field *field = step->fields; field && field->member; field++) {
    if (field->offset >= step->config_size)
      return sw_fail(SW_OTHER, "UnhandledError", "the step's `config_size` is not set");
    SW_TRY(read_field(field, written, config + field->offset));
  }
  return step->run(config);
}

bool exports_stepwell_plugin_step_run(step_plugin_string_t *step_type, exports_stepwell_plugin_step_json_t *config,
                                      exports_stepwell_plugin_step_outcome_t *ending,
                                      exports_stepwell_plugin_step_failure_t *failure) {
  if (dispatch(sw_utf8(step_type->ptr, step_type->len), sw_json_parse(config->ptr, config->len))) {
    *ending = outcome;
    return true;
  }
  step_plugin_option_u64_t wait = {sw_failure.retry_after_ms > 0, sw_failure.retry_after_ms};
  *failure = (exports_stepwell_plugin_step_failure_t){sw_failure.kind, owned(sw_failure.code),
                                                      owned(sw_failure.message), wait};
  return false;
}

bool sw_fail(sw_kind kind, const char *code, const char *message) {
  // Copied, since either may be on the caller's stack.
  sw_failure = (struct sw_failure){kind, sw_format("%s", code), sw_format("%s", message), 0};
  return false;
}

bool sw_suspend(const void *state, size_t size, sw_wake wake) {
  typedef exports_stepwell_plugin_step_wake_t wake_t;
  wake_t *wakes = calloc(3, sizeof(wake_t)), *next = wakes;
  if (wake.on_time) *next++ = (wake_t){EXPORTS_STEPWELL_PLUGIN_STEP_WAKE_AFTER_MS, {.after_ms = wake.after_ms}};
  if (wake.on_callback) *next++ = (wake_t){.tag = EXPORTS_STEPWELL_PLUGIN_STEP_WAKE_CALLBACK};
  if (wake.job) *next++ = (wake_t){EXPORTS_STEPWELL_PLUGIN_STEP_WAKE_JOB, {.job = owned(wake.job)}};
  outcome.tag = EXPORTS_STEPWELL_PLUGIN_STEP_OUTCOME_SUSPENDED;
  outcome.val.suspended.state = (sw_bytes){memcpy(malloc(size + 1), state, size), size};
  outcome.val.suspended.wake_on = (exports_stepwell_plugin_step_list_wake_t){wakes, (size_t)(next - wakes)};
  return true;
}

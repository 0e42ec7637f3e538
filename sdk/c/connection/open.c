// Describing and opening a source or a sink.
#include "connection/internal.h"

sw_connector sw_opened;

const char *sw_describe_connector(sw_connector connector, const char *features) {
  if (connector.check) features = sw_joined(features, "\"check\"");
  if (connector.forget) features = sw_joined(features, "\"forget\"");
  if (connector.exactly_once) features = sw_joined(features, "\"exactly-once\"");
  return sw_with_json(sw_describe_entry(&connector.declared), "features", sw_temp_format("[%s]", features));
}

static const char *text_at(sw_json object, const char *key) {
  const char *text = sw_temp(sw_json_string(sw_json_get(object, key)));
  return text ? text : "";
}

static size_t count_of(sw_json array) {
  size_t count = 0;
  for (sw_json item = {0}; sw_json_next(array, &item);) count++;
  return count;
}

static sw_texts texts_of(sw_json array) {
  sw_texts texts = {sw_temp_array(count_of(array), sizeof *texts.items), 0};
  for (sw_json item = {0}; sw_json_next(array, &item);) texts.items[texts.count++] = sw_temp(sw_json_string(item));
  return texts;
}

static bool read_mapping(const sw_declaration *declared, sw_json given, sw_mapping *mapping) {
  sw_json properties = sw_json_get(given, "properties");
  *mapping = (sw_mapping){
      .id = text_at(given, "id"),
      .stream = text_at(given, "stream"),
      .format = sw_temp(sw_json_text(properties)),
      .fields = sw_json_get(given, "fields"),
      .row_fields = sw_json_get(given, "rowFields"),
      .primary_key = texts_of(sw_json_get(given, "primaryKey")),
      .is_change_stream = sw_json_is_true(sw_json_get(given, "isChangeStream")),
  };
  return sw_read_config(declared, properties, &mapping->properties);
}

static bool read_settings(const sw_declaration *declared, sw_json given, sw_settings *settings) {
  sw_json listed = sw_json_get(given, "mappings"), split = sw_json_get(given, "split");
  sw_mapping own, *mappings = sw_temp_array(count_of(listed), sizeof *mappings);
  SW_TRY(read_mapping(declared, given, &own));
  *settings = (sw_settings){
      .id = own.id,
      .name = text_at(given, "name"),
      .stream = own.stream,
      .properties = own.properties,
      .format = own.format,
      .fields = own.fields,
      .row_fields = own.row_fields,
      .primary_key = own.primary_key,
      .is_change_stream = own.is_change_stream,
      .mappings = mappings,
      .split_id = sw_temp(sw_json_string(sw_json_get(split, "id"))),
      .split_spec = sw_json_get(split, "spec"),
  };
  if (!sw_json_integer(sw_json_get(given, "activatedMs"), &settings->activated_ms)) settings->activated_ms = 0;
  for (sw_json item = {0}; sw_json_next(listed, &item);) {
    SW_TRY(read_mapping(declared, item, &mappings[settings->mapping_count++]));
  }
  return true;
}

const char *sw_connector_name(sw_json settings) { return text_at(settings, "connector"); }

static bool open_as(sw_connector connector, sw_json given, sw_bytes state) {
  if (!connector.declared.type) {
    const char *cause = sw_temp_format("this plugin has no connector `%s`", sw_connector_name(given));
    return sw_refuse("", cause, "name one that it has");
  }
  sw_settings *settings = sw_temp_array(1, sizeof *settings);
  SW_TRY(read_settings(&connector.declared, given, settings));
  settings->state = state;
  SW_TRY(!connector.open || connector.open(settings));
  sw_opened = connector;
  return true;
}

bool sw_open_connector(sw_connector connector, sw_json settings, sw_bytes *state,
                       stepwell_plugin_connection_problem_t *problem) {
  sw_clear_failure();
  if (open_as(connector, settings, state ? sw_take_bytes(*state) : (sw_bytes){0})) return true;
  const char *fix = sw_failure.fix ? sw_failure.fix : "check the connection's properties";
  *problem = sw_give_problem(sw_failure.property, sw_failure.message, fix);
  return false;
}

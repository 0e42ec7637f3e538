package stepwell

import (
	"cmp"
	"encoding/json"
	"reflect"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"
)

func schemaOf(config reflect.Type) (*jsonschema.Schema, error) {
	anyValue := map[reflect.Type]*jsonschema.Schema{reflect.TypeFor[json.RawMessage](): {}}
	schema, err := jsonschema.ForType(config, &jsonschema.ForOptions{TypeSchemas: anyValue})
	if err == nil {
		mark(schema, config, "")
	}
	return schema, err
}

// mark puts a field's tags on the text inside it.
func mark(schema *jsonschema.Schema, of reflect.Type, tag reflect.StructTag) {
	if schema == nil {
		return
	}
	switch of.Kind() {
	case reflect.Pointer:
		mark(schema, of.Elem(), tag)
	case reflect.Slice, reflect.Array, reflect.Map:
		mark(cmp.Or(schema.Items, schema.AdditionalProperties), of.Elem(), tag)
	case reflect.Struct:
		// The host warns of an unknown key, and does not refuse it.
		schema.AdditionalProperties = nil
		for _, field := range reflect.VisibleFields(of) {
			key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			mark(schema.Properties[cmp.Or(key, field.Name)], field.Type, field.Tag)
		}
	case reflect.String:
		schema.Extra = map[string]any{}
		for _, name := range []string{"destination", "substitute"} {
			if value, has := tag.Lookup(name); has {
				schema.Extra["x-"+name] = value
			}
		}
	}
}

// parseConfig checks the schema first, since encoding/json takes a missing field for a zero.
func parseConfig[C any](text []byte, config *C) error {
	var value any
	if err := json.Unmarshal(text, &value); err != nil {
		return err
	}
	if err := must(must(schemaOf(reflect.TypeFor[C]())).Resolve(nil)).Validate(value); err != nil {
		return err
	}
	return json.Unmarshal(text, config)
}

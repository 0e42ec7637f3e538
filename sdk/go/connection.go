package stepwell

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"stepwell/wit/abi/types"
	farside "stepwell/wit/export_stepwell_plugin_far_side"
	connection "stepwell/wit/stepwell_plugin_connection"
	raw "stepwell/wit/stepwell_plugin_types"
)

// Problem says why settings cannot be used. It is the error for an open function to give.
type Problem struct {
	// The property to point at. Empty for the connection as a whole.
	Property   string
	Cause, Fix string
}

func (p *Problem) Error() string { return p.Cause + "; " + p.Fix }

func (p *Problem) forHost() connection.Problem {
	return connection.Problem{Property: valid(p.Property), Cause: valid(p.Cause), Fix: valid(p.Fix)}
}

func unlessProblem[T any](result types.Result[T, connection.Problem]) (T, error) {
	if result.Tag() == types.ResultOk {
		return result.Ok(), nil
	}
	problem := Problem(result.Err())
	return result.Ok(), &problem
}

// Field is a field of the records that a connection moves.
type Field struct {
	Name string `json:"name"`
	// Its SQL type in one spelling, such as STRING, INT NOT NULL or TIMESTAMP_LTZ(3).
	Type string `json:"type"`
}

// Mapping is one of the streams that an instance serves.
type Mapping[P any] struct {
	// A UUID that stays the same until the state is reset.
	ID     string
	Stream string
	// In Mappings, the connection's with the mapping's external_resource_specifier laid over them.
	Properties P `json:"-"`
	// All the properties as they are written, which is also the format that the host decodes or encodes by.
	Format Format `json:"properties"`
	// Nil while a file is checked without its stream.
	Fields []Field
	// The fields, or on a change stream those of after.
	RowFields []Field
	// Its records are then op, before and after.
	IsChangeStream bool
	PrimaryKey     []string
}

// Settings are what a source or a sink is opened with.
type Settings[P any] struct {
	Mapping[P]
	// The connection's name.
	Name string
	// With SharedInstance, each of the connection's streams. Otherwise the instance's own.
	Mappings []Mapping[P]
	// The split that a Splitter is to read. Nil in the instance that plans them.
	Split *KnownSplit
	// When the connection was last activated, in milliseconds since 1970. It is 0 unless it is opened to move records.
	ActivatedMs int64
	// What was last stored, or nil.
	State []byte `json:"-"`
}

// Checker is a source or a sink that `stepwell connection check` can ask.
type Checker interface {
	// Check logs in, and says what the far side lacks. It changes nothing there.
	Check() ([]Problem, error)
}

// Forgetter is a source or a sink that keeps something of its own on the far side, such as a slot or a session.
type Forgetter interface {
	// Forget removes that, before the connection is deleted or reset. It may be called again.
	Forget() error
}

// Connector is one source or sink. Its features follow from the interfaces that its open function's result implements.
type Connector struct {
	declared
	name string
	// The description's list that it belongs in.
	role       string
	properties reflect.Type
	examples   []any
	features   []string
	metadata   map[string]string
	receives   bool
	open       func(settings, state []byte) (any, error)
}

func newConnector[P, T any](role, name, description string, open func(Settings[P]) (T, error), examples []P) Connector {
	connector := Connector{declared: declared{description: description}, name: name, role: role, properties: reflect.TypeFor[P]()}
	for _, example := range examples {
		connector.examples = append(connector.examples, example)
	}
	connector.open = func(text, state []byte) (any, error) {
		settings, err := parseSettings[P](text, state)
		if err != nil {
			return nil, err
		}
		return open(settings)
	}
	return connector.with("check", is[T, Checker]()).with("forget", is[T, Forgetter]())
}

func parseSettings[P any](text, state []byte) (settings Settings[P], err error) {
	if err := json.Unmarshal(text, &settings); err != nil {
		return settings, err
	}
	settings.State = state
	settings.Properties, err = parseProperties[P](settings.Format)
	for index := 0; index < len(settings.Mappings) && err == nil; index++ {
		mapping := &settings.Mappings[index]
		mapping.Properties, err = parseProperties[P](mapping.Format)
	}
	return settings, err
}

func is[T, I any]() bool { return reflect.TypeFor[T]().Implements(reflect.TypeFor[I]()) }

func (c Connector) with(feature string, has bool) Connector {
	if has && !slices.Contains(c.features, feature) {
		c.features = append(slices.Clip(c.features), feature)
	}
	return c
}

// ExactlyOnce promises that no crash makes it deliver a record twice, which `stepwell plugin test` then holds it to.
func (c Connector) ExactlyOnce() Connector { return c.with("exactly-once", true) }

// SharedInstance has one instance of a source serve all of a connection's streams, which are the settings' Mappings.
func (c Connector) SharedInstance() Connector { return c.with("shared-instance", true) }

// Metadata says that a source's events have this key in their metadata, of this SQL type.
func (c Connector) Metadata(key, sqlType string) Connector {
	metadata := map[string]string{}
	maps.Copy(metadata, c.metadata)
	metadata[key], c.metadata = sqlType, metadata
	return c
}

// AWSOperations lists those that it uses, such as kinesis:PutRecords. The host refuses all others.
func (c Connector) AWSOperations(operations ...string) Connector {
	c.operations = append([]string{}, operations...)
	return c
}

// Needs declares the limits that it needs, for the operator to accept.
func (c Connector) Needs(limits Limits) Connector {
	c.needs = limits
	return c
}

// Keywords puts these at the root of the properties' schema.
func (c Connector) Keywords(keywords map[string]any) Connector {
	c.keywords = keywords
	return c
}

func (c Connector) described() map[string]any {
	examples := []map[string]string{}
	for _, example := range c.examples {
		examples = append(examples, propertyTexts(example))
	}
	schema := c.addedTo(propertiesSchema(c.properties))
	described := map[string]any{"type": c.name, "schema": schema, "examples": examples, "features": append([]string{}, c.features...)}
	if c.metadata != nil {
		described["metadata"] = c.metadata
	}
	if c.receives {
		described["receives"] = true
	}
	return described
}

func describeConnectors(role, name, version string, connectors []Connector) string {
	described := []any{}
	for _, each := range connectors {
		if each.role != role {
			panic(fmt.Sprintf("`%s` is registered among the %s, but is one of the %s; give it a plugin of its own", each.name, role, each.role))
		}
		described = append(described, each.described())
	}
	return string(must(json.Marshal(map[string]any{"name": name, "version": version, role: described})))
}

// instance is the source or sink that the host has opened.
var instance any

func openAmong(connectors []Connector) func(string, types.Option[[]byte]) types.Result[types.Unit, connection.Problem] {
	return func(settings string, state types.Option[[]byte]) types.Result[types.Unit, connection.Problem] {
		var err error
		instance, err = guarded(func() (any, error) { return openNamed(connectors, []byte(settings), state.Some()) })
		if err == nil {
			return types.Ok[types.Unit, connection.Problem](types.Unit{})
		}
		instance = nil
		problem := &Problem{Cause: err.Error(), Fix: "correct the properties, or report it to the plugin's author"}
		errors.As(err, &problem)
		return types.Err[types.Unit](problem.forHost())
	}
}

func openNamed(connectors []Connector, settings, state []byte) (any, error) {
	var named struct{ Connector string }
	if err := json.Unmarshal(settings, &named); err != nil {
		return nil, err
	}
	for _, each := range connectors {
		if each.name == named.Connector {
			return each.open(settings, state)
		}
	}
	return nil, &Problem{"", fmt.Sprintf("this plugin has no connector `%s`", named.Connector), "name one that it has"}
}

// ask calls a method of the instance, which must be an I.
func ask[I, T any](call func(I) (T, error)) types.Result[T, raw.Failure] {
	return exported(func() (none T, err error) {
		implementer, does := instance.(I)
		if !does {
			message := fmt.Sprintf("the plugin's %T is no %v; this is a fault in the plugin", instance, reflect.TypeFor[I]())
			return none, &Failure{Kind: KindOther, Code: "NotImplemented", Message: message}
		}
		return call(implementer)
	})
}

// tell is ask for a method that gives only an error.
func tell[I any](call func(I) error) types.Result[types.Unit, raw.Failure] {
	return ask(func(implementer I) (types.Unit, error) { return types.Unit{}, call(implementer) })
}

func exportFarSide() {
	farside.Check = func() types.Result[[]connection.Problem, raw.Failure] { return ask(check) }
	farside.Forget = func() types.Result[types.Unit, raw.Failure] { return tell(Forgetter.Forget) }
	farside.Discover = func(next types.Option[string]) types.Result[string, raw.Failure] {
		return ask(func(source Discoverer) (string, error) { return discover(source, next.Some()) })
	}
}

func check(checker Checker) (found []connection.Problem, err error) {
	problems, err := checker.Check()
	for _, problem := range problems {
		found = append(found, problem.forHost())
	}
	return found, err
}

// Package stepwell lets you write a Stepwell step as one config struct and one function.
//
// A config's fields take these tags:
//
//	json         its key; with omitempty or omitzero it is optional
//	jsonschema   its description
//	destination  the step may reach its value: http, s3, lambda, deadline, asset or aws:<signing name>
//	substitute   how ${} is filled in: url, required, header or text
package stepwell

import (
	"encoding/json"
	"fmt"
	"reflect"
	"runtime/debug"

	"stepwell/wit/abi/types"
	export "stepwell/wit/export_stepwell_plugin_step"
	step "stepwell/wit/stepwell_plugin_step"
	_ "stepwell/wit/wit_exports"
)

// Step is one step type.
type Step struct {
	stepType, description string
	config                reflect.Type
	examples              any
	blocks                []string
	keywords              map[string]any
	run                   func(config []byte) (Outcome, error)
}

// NewStep makes the step that configs name as their stepType.
func NewStep[C any](stepType, description string, run func(C) (Outcome, error), examples ...C) Step {
	parseAndRun := func(text []byte) (Outcome, error) {
		var config C
		if err := parseConfig(text, &config); err != nil {
			return Done, InvalidConfig("the step's config does not fit: %v", err)
		}
		return run(config)
	}
	return Step{stepType, description, reflect.TypeFor[C](), append([]C{}, examples...), []string{}, nil, parseAndRun}
}

// Block lets the config's fields also stand inside an object of this name.
func (s Step) Block(name string) Step {
	s.blocks = append(s.blocks, name)
	return s
}

// Keywords puts these, such as x-trigger-step, at the root of the config's schema.
func (s Step) Keywords(keywords map[string]any) Step {
	s.keywords = keywords
	return s
}

// Register makes the program a plugin. Call it from an init function, since main is never run.
func Register(name, version string, steps ...Step) {
	export.Describe = func() string { return describe(name, version, steps) }
	export.Run = func(stepType, config string) types.Result[step.Outcome, step.Failure] {
		outcome, err := dispatch(steps, stepType, config)
		if err != nil {
			return types.Err[step.Outcome](forHost(err))
		}
		return types.Ok[step.Outcome, step.Failure](outcome)
	}
}

func describe(name, version string, steps []Step) string {
	var described []any
	for _, each := range steps {
		schema := must(schemaOf(each.config))
		schema.Description = each.description
		schema.Extra = each.keywords
		described = append(described, map[string]any{"type": each.stepType, "schema": schema, "examples": each.examples, "blocks": each.blocks})
	}
	return string(must(json.Marshal(map[string]any{"name": name, "version": version, "steps": described})))
}

func dispatch(steps []Step, stepType, config string) (outcome Outcome, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			Debug("%s", debug.Stack())
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	for _, each := range steps {
		if each.stepType == stepType {
			return each.run([]byte(config))
		}
	}
	return Done, InvalidConfig("this plugin has no step type `%s`", stepType)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

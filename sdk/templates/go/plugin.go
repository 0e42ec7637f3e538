package main

import "stepwell"

type Config struct {
	URL string `json:"url" destination:"http" jsonschema:"Where to post. The step may call this origin only."`
}

func run(config Config) (stepwell.Outcome, error) {
	payload, err := stepwell.Payload()
	if err != nil {
		return stepwell.Done, err
	}
	response, err := stepwell.NewRequest("POST", config.URL).JSON(payload).Idempotent().Send()
	if err != nil {
		return stepwell.Done, err
	}
	return stepwell.Done, response.Report()
}

func init() {
	example := Config{URL: "https://hooks.example/scans"}
	stepwell.Register("my-plugin", "0.1.0", stepwell.NewStep("myPlugin", "Posts the mapped fields to a URL.", run, example))
}

func main() {}

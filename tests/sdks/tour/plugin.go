package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"time"

	"stepwell"
)

type Config struct {
	URL        string `json:"url" destination:"http"`
	SigningKey string `json:"signingKey"`
	Bucket     string `json:"bucket" destination:"s3"`
	Table      string `json:"table" destination:"aws:dynamodb"`
	Count      int    `json:"count,omitempty"`
}

type state struct {
	Size int64
	Name string
}

func start(config Config) (stepwell.Outcome, error) {
	file, err := stepwell.OpenEventFile()
	if err != nil {
		return stepwell.Done, err
	}
	size, unread := io.Copy(io.Discard, file)
	file, err = stepwell.OpenEventFile()
	if err := errors.Join(unread, err); err != nil {
		return stepwell.Done, err
	}
	signature := stepwell.Signature{
		Header: "x-signature", Key: config.SigningKey, KeyEncoding: stepwell.Hex,
		SignedPrefix: "what do ya want ", HeaderPrefix: "v1,", Encoding: stepwell.Base64,
	}
	response, err := stepwell.NewRequest("POST", config.URL).Idempotent().Body(file).Sign(signature).Send()
	if err != nil {
		return stepwell.Done, err
	}
	kept := state{Size: size}
	if err := response.JSON(&kept); err != nil {
		return stepwell.Done, err
	}
	stepwell.Warn("%s", response.Header("X-Berth"))
	return stepwell.Suspend(kept, stepwell.After(5*time.Second), stepwell.OnCallback, stepwell.OnJob("job-1"))
}

func run(config Config) (stepwell.Outcome, error) {
	var kept state
	woken, err := stepwell.Resumed(&kept)
	if woken == nil && err == nil {
		return start(config)
	}
	original, err := stepwell.S3GetObject(config.Bucket, "original")
	if err != nil {
		return stepwell.Done, err
	}
	if _, err := stepwell.S3PutObject(config.Bucket, "copy", original, "text/plain"); err != nil {
		return stepwell.Done, err
	}
	var scanned struct{ Count int }
	var record struct{ Asset struct{ AssetName string } }
	dynamodb := stepwell.JSONService{Name: "dynamodb", TargetPrefix: "DynamoDB_20120810", Version: "1.0"}
	if err := errors.Join(dynamodb.Call("Scan", map[string]string{"TableName": config.Table}, &scanned), stepwell.CurrentRecord(&record)); err != nil {
		return stepwell.Done, err
	}
	var callback struct{ Grade string }
	if woken.Callback != nil {
		err = json.Unmarshal(woken.Callback, &callback)
	}
	if err != nil {
		return stepwell.Done, err
	}
	stepwell.AddOutputFile("name.txt", stepwell.Bytes([]byte(kept.Name)))
	cause := cmp.Or(callback.Grade, woken.Job, "time")
	return stepwell.Respond(map[string]any{"size": kept.Size, "asset": record.Asset.AssetName, "woken": cause, "total": scanned.Count + config.Count})
}

func init() {
	example := Config{URL: "https://hooks.example", SigningKey: "00", Bucket: "archive", Table: "piers"}
	keywords := map[string]any{"x-trigger-step": true}
	stepwell.Register("tour", "1", stepwell.NewStep("tour", "", run, example).Keywords(keywords))
}

func main() {}

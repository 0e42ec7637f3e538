module sqs-send

go 1.25

require stepwell v0.0.0

require github.com/google/jsonschema-go v0.4.3 // indirect

// `stepwell plugin build` keeps this folder up to date.
replace stepwell => ./.stepwell/sdk/go

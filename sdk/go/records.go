package stepwell

import (
	"encoding/json"
	"io"
	"time"

	"stepwell/wit/abi/types"
	records "stepwell/wit/stepwell_plugin_records"
)

// A `mapping` is an index of the settings' Mappings. It is 0 unless one instance serves several streams.

// Emit adds a record to the Poll or Receive under way, before those that it returns.
func Emit(mapping int, event Event) error {
	written, err := event.forHost()
	if err == nil {
		_, err = Unwrap(records.Emit(uint32(mapping), written.Value, written.Metadata))
	}
	return err
}

// SetAside keeps a message that a source cannot read, or a record that a sink's far side refuses. `cause` has the fix
// too. It fails with RecordDoesNotFit unless the connection's parse-error-policy is IGNORE.
func SetAside(mapping int, message []byte, cause string) error {
	_, err := Unwrap(records.SetAside(uint32(mapping), message, valid(cause)))
	return err
}

// Unknown is for the part of a lag that a source cannot tell.
const Unknown = -1

// SetLag says how far a source is behind.
func SetLag(mapping int, count int64, behind time.Duration) {
	var knownCount, knownTime types.Option[uint64]
	if count != Unknown {
		knownCount = types.Some(uint64(max(0, count)))
	}
	if behind != Unknown {
		knownTime = types.Some(inMilliseconds(behind))
	}
	records.SetLag(uint32(mapping), knownCount, knownTime)
}

// SetLagBytes says how many bytes of the far side's log a source has yet to read. Less than 0 counts as 0.
func SetLagBytes(mapping int, bytes int64) {
	records.SetLagBytes(uint32(mapping), uint64(max(0, bytes)))
}

// Decoder has the host make a mapping's records of JSON, CSV, Avro or raw bytes. What it cannot read is a record that
// does not fit. Each `name` is what an error calls the message or the file, and `metadata` is as in an Event.
type Decoder struct{ raw *records.Decoder }

// NewDecoder fails with a Problem, for an open function to pass on.
func NewDecoder(mapping int, format Format) (*Decoder, error) {
	raw, err := unlessProblem(records.DecoderOpen(uint32(mapping), format.text()))
	if err != nil {
		return nil, err
	}
	return &Decoder{raw}, nil
}

// EmitMessage adds the one record that a message holds.
func (d *Decoder) EmitMessage(name string, message []byte, metadata any) error {
	text, err := optionalJSON(metadata)
	if err == nil {
		_, err = Unwrap(d.raw.EmitMessage(valid(name), message, text))
	}
	return err
}

// Start turns to a file of records, which may be packed with gzip or Zstandard.
func (d *Decoder) Start(name string, file Content) { d.raw.Start(valid(name), file.Raw) }

// Emit adds up to `most` of the file's next records, and fewer once the poll is full. It gives io.EOF at the end.
func (d *Decoder) Emit(most int, metadata any) (int, error) {
	text, err := optionalJSON(metadata)
	if err != nil {
		return 0, err
	}
	emitted, err := Unwrap(d.raw.Emit(toUint32(most), text))
	count, hasMore := emitted.Get()
	if err == nil && !hasMore {
		err = io.EOF
	}
	return int(count), err
}

// Skip passes over this many records, to go on where a stored state has left off.
func (d *Decoder) Skip(count int64) error {
	_, err := Unwrap(d.raw.Skip(uint64(max(0, count))))
	return err
}

// Read gives up to `most` of the next records to the plugin, and io.EOF at the end.
func (d *Decoder) Read(most int) ([]json.RawMessage, error) {
	texts, err := Unwrap(d.raw.Read(toUint32(most)))
	if err == nil && len(texts) == 0 && most > 0 {
		err = io.EOF
	}
	return rawMessages(texts), err
}

func (d *Decoder) Close() error {
	d.raw.Drop()
	return nil
}

package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"stepwell"
)

func countIn(state []byte) int64 {
	count, _ := strconv.ParseInt(string(state), 10, 64)
	return count
}

type LinesProperties struct {
	Hostname string        `json:"hostname" destination:"tcp"`
	Port     stepwell.Port `json:"port,omitempty"`
	Topic    string        `json:"topic"`
	Format   string        `json:"format,omitempty"`
}

// Lines gets whole lines of `NUMBER MAPPING PAYLOAD` from each read.
type Lines struct {
	id, hostname string
	topics       []string
	decoders     []*stepwell.Decoder
	socket       *stepwell.Socket
	last         int64
	owesAnswer   bool
}

func openLines(settings stepwell.Settings[LinesProperties]) (*Lines, error) {
	lines := &Lines{id: settings.ID, hostname: settings.Properties.Hostname, last: countIn(settings.State)}
	for index, mapping := range settings.Mappings {
		decoder, err := stepwell.NewDecoder(index, mapping.Format)
		if err != nil {
			return nil, err
		}
		lines.decoders = append(lines.decoders, decoder)
		lines.topics = append(lines.topics, mapping.Properties.Topic)
	}
	return lines, nil
}

func (l *Lines) take(line string) error {
	unreadable := stepwell.Permanent("UnexpectedAnswer", "the feed has sent something else than a line")
	parts := strings.SplitN(strings.TrimRight(line, "\r\n"), " ", 3)
	if len(parts) < 3 {
		return unreadable
	}
	number, badNumber := strconv.ParseInt(parts[0], 10, 64)
	mapping, badMapping := strconv.Atoi(parts[1])
	if badNumber != nil || badMapping != nil || mapping < 0 || mapping >= len(l.decoders) {
		return unreadable
	}
	l.owesAnswer = true
	if number <= l.last {
		return nil
	}
	l.last = number
	metadata := map[string]int64{"number": number}
	switch parts[2] {
	case "sealed":
		return stepwell.SetAside(mapping, []byte(parts[2]), "it is sealed; send it open")
	case "blank":
		return stepwell.Emit(mapping, stepwell.Event{Value: map[string]int{"id": 0}, Metadata: metadata})
	}
	return l.decoders[mapping].EmitMessage(fmt.Sprint("line ", number), []byte(parts[2]), metadata)
}

func (l *Lines) subscribe() (err error) {
	if l.socket, err = stepwell.Dial(l.hostname, nil); err != nil {
		return err
	}
	l.socket.WakeOnData()
	l.socket.KeepAlive([]byte("PING\n"), 30*time.Second)
	_, err = fmt.Fprintf(l.socket, "SUB %s\n", strings.Join(l.topics, ","))
	return err
}

func (l *Lines) keep() error {
	if err := stepwell.Entry("all").Append(fmt.Append(nil, l.last, ",")); err != nil {
		return err
	}
	if err := stepwell.Entry("last").Set(fmt.Append(nil, l.last)); err != nil {
		return err
	}
	var kept []string
	for _, entry := range []stepwell.Entry{"all", "none", "last"} {
		value, err := entry.Get()
		if err != nil {
			return err
		}
		kept = append(kept, string(value))
	}
	stepwell.Info("kept %s.", strings.Join(kept, "|"))
	return nil
}

func (l *Lines) Poll() (none stepwell.Polled, err error) {
	if l.socket == nil {
		if err := l.subscribe(); err != nil {
			return none, err
		}
	}
	buffer := make([]byte, 65_536)
	count, err := l.socket.ReadWithin(buffer, 0)
	if err != nil {
		return none, err
	}
	for line := range strings.Lines(string(buffer[:count])) {
		if err := l.take(line); err != nil {
			return none, err
		}
	}
	stepwell.SetLag(0, 7, stepwell.Unknown)
	stepwell.SetLagBytes(0, 5_000_000_000)
	return stepwell.Polled{State: fmt.Append(nil, l.last), Wait: time.Second}, l.keep()
}

func (l *Lines) Committed(state []byte) error {
	if !l.owesAnswer {
		return nil
	}
	l.owesAnswer = false
	_, err := fmt.Fprintf(l.socket, "ACK %s\n", state)
	return err
}

func (l *Lines) Check() ([]stepwell.Problem, error) {
	socket, err := stepwell.Dial(l.hostname, nil)
	if err != nil {
		return nil, err
	}
	return []stepwell.Problem{{Property: "topic", Cause: "there is no topic " + l.topics[0], Fix: "make it"}}, socket.Close()
}

func (l *Lines) Discover(next string) (stepwell.Discovered, error) {
	page := stepwell.Discovered{Resources: []stepwell.Resource{{
		Specifier:      map[string]string{"topic": cmp.Or(next, "first")},
		Fields:         []stepwell.Field{{Name: "id", Type: "BIGINT NOT NULL"}},
		PrimaryKey:     []string{"id"},
		IsChangeStream: true,
	}}}
	if next == "" {
		page.Next = "second"
	}
	return page, nil
}

func (l *Lines) Forget() error {
	socket, err := stepwell.Dial(l.hostname, nil)
	if err != nil {
		return err
	}
	defer socket.Close()
	_, err = fmt.Fprintf(socket, "DROP %s\n", l.id)
	return err
}

type FilesProperties struct {
	Bucket string `json:"bucket" destination:"s3"`
	stepwell.SourceFormat
}

type spec struct{ ETag string }

// Files makes a split of each object, which waits for the one before.
type Files struct {
	bucket string
	// Nil once it is started.
	split   *stepwell.KnownSplit
	decoder *stepwell.Decoder
	count   int64
}

func openFiles(settings stepwell.Settings[FilesProperties]) (*Files, error) {
	decoder, err := stepwell.NewDecoder(0, settings.Format)
	return &Files{settings.Properties.Bucket, settings.Split, decoder, countIn(settings.State)}, err
}

func (f *Files) ListSplits(known []stepwell.KnownSplit) (plan stepwell.Plan, err error) {
	for _, split := range known {
		if split.HasEnded {
			stepwell.Info("%s had %s records", split.ID, split.State)
		}
	}
	objects, err := stepwell.S3ListObjects(f.bucket, "", "")
	var after []string
	for _, object := range objects {
		plan.Add = append(plan.Add, stepwell.Split{ID: object.Key, Spec: spec{object.ETag}, After: after})
		after = []string{object.Key}
	}
	slices.Reverse(plan.Add)
	return plan, err
}

func (f *Files) start() error {
	var planned spec
	if err := json.Unmarshal(f.split.Spec, &planned); err != nil {
		return err
	}
	file, err := stepwell.S3OpenObject(f.bucket, f.split.ID, planned.ETag)
	if err != nil {
		return err
	}
	f.decoder.Start(f.split.ID, file)
	f.split = nil
	return f.decoder.Skip(f.count)
}

func (f *Files) Poll() (polled stepwell.Polled, err error) {
	if f.split != nil {
		if err := f.start(); err != nil {
			return polled, err
		}
	}
	emitted, err := f.decoder.Emit(2, nil)
	if err == io.EOF {
		polled.Wait, err = stepwell.Never, nil
	}
	f.count += int64(emitted)
	polled.State = fmt.Append(nil, f.count)
	return polled, err
}

func init() {
	lines := stepwell.NewSource("lines", "", openLines, LinesProperties{Hostname: "feed.example", Port: 7000, Topic: "a"})
	files := stepwell.NewSource("files", "", openFiles, FilesProperties{"archive", stepwell.SourceFormat{Format: "csv"}})
	stepwell.RegisterSources("tour", "1",
		lines.SharedInstance().ExactlyOnce().Metadata("number", "BIGINT NOT NULL"),
		files.ExactlyOnce().AWSOperations("s3:GetObject", "s3:ListBucket"),
	)
}

func main() {}

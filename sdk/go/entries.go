package stepwell

import entries "stepwell/wit/stepwell_plugin_entries"

// Entry names what a source keeps beside its state, if that would be too large to hand over with each poll. The name has
// at most 256 bytes.
//
// Changes are made in a Poll, and are stored with its records or not at all. One poll may write 64 MiB. Entries go when
// the state is reset.
type Entry string

// Get gives the entry, with the changes of the poll under way. It is empty if there is none.
func (e Entry) Get() ([]byte, error) {
	return Unwrap(entries.Get(valid(string(e))))
}

// Set replaces the entry. No bytes remove it.
func (e Entry) Set(value []byte) error {
	_, err := Unwrap(entries.Set(valid(string(e)), value))
	return err
}

// Append adds to the entry's end, at a cost that does not grow with the entry.
func (e Entry) Append(data []byte) error {
	_, err := Unwrap(entries.Append(valid(string(e)), data))
	return err
}

package stepwell

import (
	"io"

	"stepwell/wit/abi/types"
	raw "stepwell/wit/stepwell_plugin_types"
)

// Content is bytes of any size that stay outside the plugin. Read it, or hand it to a request or to AddOutputFile.
type Content struct{ Raw *raw.Content }

// Bytes makes content of bytes that the plugin holds.
func Bytes(bytes []byte) Content { return Content{raw.ContentFromBytes(bytes)} }

func opened(result types.Result[*raw.Content, raw.Failure]) (Content, error) {
	content, err := Unwrap(result)
	return Content{content}, err
}

// Size is how many bytes are left, when that is known.
func (c Content) Size() (uint64, bool) { return c.Raw.Size().Get() }

func (c Content) Read(buffer []byte) (int, error) {
	chunk, err := Unwrap(c.Raw.Read(uint32(min(len(buffer), 1<<20))))
	if err == nil && len(chunk) == 0 && len(buffer) > 0 {
		err = io.EOF
	}
	return copy(buffer, chunk), err
}

func (c Content) Close() error {
	c.Raw.Drop()
	return nil
}

// ReadAll brings all of it into memory, and closes it.
func (c Content) ReadAll() ([]byte, error) {
	defer c.Close()
	return io.ReadAll(c)
}

package runtime

// Handle is a resource of the host's. It is zero once it has been given away.
type Handle int32

func MakeHandle(value int32) *Handle { return (*Handle)(&value) }

func (h *Handle) Set(value int32) { *h = Handle(value) }

func (h *Handle) Use() int32 {
	if *h == 0 {
		panic("a request, response or content was used after it was sent or closed")
	}
	return int32(*h)
}

func (h *Handle) Take() int32 {
	h.Use()
	return h.TakeOrNil()
}

func (h *Handle) TakeOrNil() (value int32) {
	value, *h = int32(*h), 0
	return value
}

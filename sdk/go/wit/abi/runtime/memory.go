// Package runtime has the memory and the handles that the generated bindings use.
//
// While the host asks for memory, a guest may call no import. Go's allocator may start the collector, which reads
// the clock. So the host is served from a slab that is set aside before each call.
package runtime

import (
	"runtime"
	"unsafe"
)

const (
	slabBytes = 2 << 20
	// Room for the largest chunk of content.
	spareBytes = 1<<20 + 4096
)

var (
	// The WASI adapter asks for its own memory before Go's runtime has started, and keeps it for good.
	firstSlab [slabBytes]byte
	// It has no initialiser, which would run too late.
	slab []byte
	// What did not fit in the slab. Only numbers point at it until the bindings have read the host's answer.
	oversized [][]byte
)

//go:wasmimport wasi_snapshot_preview1 adapter_monotonic_clock_set_paused
func pauseClocks(paused bool)

// Allocate gives memory for the arguments or the results of one call.
func Allocate(pinner *runtime.Pinner, size, _ uintptr) unsafe.Pointer {
	oversized = nil
	if len(slab) < spareBytes {
		slab = make([]byte, slabBytes)
	}
	memory := &make([]uint64, size/8+1)[0]
	pinner.Pin(memory)
	return unsafe.Pointer(memory)
}

// Unpin has nothing to do, as the host's memory is never pinned.
func Unpin() {}

//go:wasmexport cabi_realloc
func reallocate(old unsafe.Pointer, oldSize, align, size uintptr) unsafe.Pointer {
	if slab == nil {
		slab = firstSlab[:]
	}
	from := &slab
	if size+align >= uintptr(len(slab)) {
		pauseClocks(true)
		oversized = append(oversized, make([]byte, size+align+1))
		pauseClocks(false)
		from = &oversized[len(oversized)-1]
	}
	padding := -uintptr(unsafe.Pointer(unsafe.SliceData(*from))) & (align - 1)
	memory := (*from)[padding:]
	*from = memory[size:]
	copy(memory[:size], unsafe.Slice((*byte)(old), oldSize))
	return unsafe.Pointer(unsafe.SliceData(memory))
}

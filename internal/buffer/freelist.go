package buffer

import "slices"

// A FreeList keeps objects for reuse, and lets go of those that a whole period
// between two calls of Trim had no use for. The zero value is empty.
type FreeList[T any] struct {
	items  []*T
	unused int // the fewest items held since the last Trim
}

// Len is the number of objects held.
func (l *FreeList[T]) Len() int { return len(l.items) }

// Get returns the object put last, or nil.
func (l *FreeList[T]) Get() *T {
	last := len(l.items) - 1
	if last < 0 {
		return nil
	}
	item := l.items[last]
	l.items[last] = nil
	l.items = l.items[:last]
	l.unused = min(l.unused, last)
	return item
}

// Put takes item.
func (l *FreeList[T]) Put(item *T) { l.items = append(l.items, item) }

// Trim leaves the unused objects to the garbage collector and returns their number.
func (l *FreeList[T]) Trim() int {
	dropped := l.unused
	l.items = slices.Delete(l.items, 0, dropped)
	if len(l.items) == 0 && dropped > 0 {
		l.items = nil
	}
	l.unused = len(l.items)
	return dropped
}

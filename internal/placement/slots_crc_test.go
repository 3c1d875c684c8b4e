package placement

import (
	"math/rand/v2"
	"testing"
)

func TestSlotAgreesWithTheBytewiseCRC(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		key := make([]byte, random.IntN(40))
		for i := range key {
			key[i] = byte(random.UintN(256))
		}
		if got, want := Slot(key), int(crc16(tagged(key, '{', '}'))%Slots); got != want {
			t.Fatalf("%q is in slot %d, want %d", key, got, want)
		}
	}
}

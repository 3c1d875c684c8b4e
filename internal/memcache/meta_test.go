package memcache

import (
	"encoding/base64"
	"fmt"
	"math"
	"testing"
)

// scanMetaReplies describes each reply to op in stream, and the error that ends them.
func scanMetaReplies(stream string, op Op, size func() int) (found string) {
	var s ReplyScanner
	for at := 0; at < len(stream); {
		n, done, err := s.Scan([]byte(stream[at:][:min(size(), len(stream)-at)]), op)
		if err != nil {
			return found + err.Error()
		}
		if at += n; done {
			found += fmt.Sprintln(at, s.Meta())
		}
	}
	return found
}

func FuzzMetaReplyScanner(f *testing.F) {
	for i, stream := range []string{
		"VA 4 s4 O12 kab\r\nEN\r\n\r\nEN O\r\r\nHD\r\n", "NS\r\nEX c1\r\nNF\r\nERROR\r\n", "VA 0\r\n\r\nVA x\r\n",
		"CLIENT_ERROR invalid flag\r\n \r\n", "ME a exp=-1\r\nEN\r\n", "STAT pid 1\r\nEND\r\nRESET\r\n",
	} {
		for op := OpStats; op < Ops; op++ {
			f.Add(stream, uint8(op), uint64(i))
		}
	}
	f.Fuzz(func(t *testing.T, stream string, number uint8, seed uint64) {
		op := Op(number) % Ops
		want := scanMetaReplies(stream, op, always(math.MaxInt))
		for _, size := range []func() int{always(1), randomSizes(seed)} {
			if got := scanMetaReplies(stream, op, size); got != want {
				t.Fatalf("split: %q\nwhole: %q", got, want)
			}
		}
	})
}

func FuzzBase64Key(f *testing.F) {
	for _, key := range []string{"a", "ab", "abc", "\xff\xfe\xfb\xef\n\x00"} {
		f.Add(key)
	}
	f.Fuzz(func(t *testing.T, key string) {
		encoded := base64.StdEncoding.EncodeToString([]byte(key))
		if got := decodeKey(nil, []byte("!"+encoded)); string(got) != key {
			t.Fatalf("%q decodes as %q, want %q", encoded, got, key)
		}
		if got := decodeKey(nil, []byte(key)); len(got) > len(key) {
			t.Fatalf("%q decodes as the longer %q", key, got)
		}
	})
}

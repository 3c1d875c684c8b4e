package clusterbus

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"nuthatch/internal/testbed"
)

var (
	idA = strings.Repeat("a", 40)
	idB = strings.Repeat("b", 40)
)

func recorded(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	testbed.Check(t, err)
	return data
}

func recordedNames(t testing.TB) (names []string) {
	paths, err := filepath.Glob("testdata/*.bin")
	testbed.Check(t, err)
	for _, path := range paths {
		names = append(names, filepath.Base(path))
	}
	return names
}

// at maps offsets to bytes. With it, tests lay frames out without the encoder's help.
type at map[int]string

func patch(wire []byte, edits at) []byte {
	wire = slices.Clone(wire)
	for offset, text := range edits {
		copy(wire[offset:offset+len(text)], text)
	}
	return wire
}

func build(size int, fields at) []byte {
	return patch(patch(make([]byte, size), at{0: "RCmb", 4: u32(size)}), fields)
}

func u16(n int) string { return string([]byte{byte(n >> 8), byte(n)}) }
func u32(n int) string { return u16(n>>16) + u16(n) }
func u64(n int) string { return u32(0) + u32(n) }

func extension(kind int, data string) string {
	data += strings.Repeat("\x00", -len(data)&7)
	return u32(8+len(data)) + u16(kind) + u16(0) + data
}

func pongWith(extensions ...string) []byte {
	body := strings.Join(extensions, "")
	return build(2256+len(body), at{8: u16(1), 12: u16(1), 2214: u16(len(extensions)), 2253: "\x04", 2256: body})
}

func decode(t *testing.T, wire []byte) *Frame {
	t.Helper()
	f, err := NewReader(bytes.NewReader(wire), 1<<20).Next()
	testbed.Check(t, err)
	if again, err := f.Append([]byte("x")); err != nil || string(again) != "x"+string(wire) {
		t.Errorf("the frame does not encode back to its bytes (error: %v)", err)
	}
	return f
}

func fieldsOf(t *testing.T, f *Frame) (fields map[string]any) {
	t.Helper()
	var line bytes.Buffer
	testbed.Check(t, WriteJSON(&line, f))
	testbed.Check(t, json.Unmarshal(line.Bytes(), &fields))
	return fields
}

func TestRecordedFrames(t *testing.T) {
	var expected map[string]map[string]any
	testbed.Check(t, json.Unmarshal(recorded(t, "expected.json"), &expected))
	names := recordedNames(t)
	if len(names) != len(expected) {
		t.Fatalf("%d frames for %d expectations", len(names), len(expected))
	}
	for _, name := range names {
		if got := fieldsOf(t, decode(t, recorded(t, name))); !reflect.DeepEqual(got, expected[name]) {
			t.Errorf("%s\n got %v\nwant %v", name, got, expected[name])
		}
	}
}

var constructed = map[string]struct {
	wire []byte
	want string // fields that it must have; null for those it must not
}{
	"version 0": {
		build(2208+104, at{
			12: u16(1), 14: u16(1), 16: u64(7), 24: u64(5), 32: u64(99), 40: idA, 80: "\x81", 2127: "\x80", 2128: idB,
			2200: u16(7000), 2202: u16(18), 2204: "\x01", 2205: "\x01",
			2208: idB, 2248: u32(3), 2252: u32(4), 2256: "::1", 2302: u16(7001), 2304: u16(9),
		}),
		`{"ver":0,"type_name":"PONG","current_epoch":7,"config_epoch":5,"offset":99,"sender":"` + idA + `","replica_of":"` + idB + `",
		  "slots":[[0,0],[7,7],[16383,16383]],"port":7000,"cport":0,"flags":18,"state":1,"mflags":[1,0,0],
		  "gossip":[{"name":"` + idB + `","ping_sent":3,"pong_received":4,"ip":"::1","port":7001,"cport":0,"flags":9,"pport":0}]}`,
	},
	"version 0 FAIL": {build(2248, at{12: u16(3), 2208: idB}), `{"fail":{"name":"` + idB + `"}}`},
	"other ports and unknown bits": {
		build(2360, at{8: u16(1), 14: u16(1), 2246: u16(6380), 2250: u16(0xc001), 2253: "\x80\x01\x02", 2356: u16(6381)}),
		`{"pport":6380,"flags":49153,"mflags":[128,1,2],
		  "gossip":[{"name":"","ping_sent":0,"pong_received":0,"ip":"","port":0,"cport":0,"flags":0,"pport":6381}]}`,
	},
	"module": {
		build(2256+15, at{8: u16(1), 12: u16(9), 2256: "ABCDEFGH" + u32(2) + "\x07hi"}),
		`{"type_name":"MODULE","module":{"id_hex":"4142434445464748","subtype":7,"payload_hex":"6869"}}`,
	},
	"light publish": {
		build(16+11, at{8: u16(1), 12: u16(0x8004), 16: u32(1) + u32(2) + "chi"}),
		`{"totlen":27,"type":4,"light":true,"sender":null,"publish":{"channel":"c","message_hex":"6869"}}`,
	},
	"light shard publish on a binary channel": {
		build(16+9, at{8: u16(1), 12: u16(0x800a), 16: u32(1) + u32(0) + "\xff"}),
		`{"type_name":"PUBLISHSHARD","publish":{"channel":"\ufffd","channel_hex":"ff","message_hex":""}}`,
	},
	"light module": {
		build(16+13, at{8: u16(1), 12: u16(0x8009), 28: "\x01"}),
		`{"light":true,"module":{"id_hex":"0000000000000000","subtype":1,"payload_hex":""}}`,
	},
	"unknown type":           {build(2259, at{8: u16(1), 12: u16(11), 2256: "abc"}), `{"type":11,"type_name":"UNKNOWN","body_length":3}`},
	"ext-data with none":     {pongWith(), `{"extensions":[]}`},
	"count without ext-data": {build(2256, at{8: u16(1), 2214: u16(3)}), `{"extension_count":3,"extensions":[]}`},
	"extensions": {
		pongWith(extension(0, "\x00"), extension(1, "name\x00"), extension(2, idA+u64(60)), extension(3, idB),
			extension(4, idA), extension(5, "::1\x00"), extension(9, "later"), extension(2, "short"), extension(3, "")),
		`{"extensions":[{"type":0,"length":16,"hostname":""},{"type":1,"length":16,"human_nodename":"name"},
		  {"type":2,"length":56,"name":"` + idA + `","ttl":60},{"type":3,"length":48,"shard_id":"` + idB + `"},
		  {"type":4,"length":48,"redacted":true},{"type":5,"length":16,"client_ipv6":"::1"},
		  {"type":9,"length":16},{"type":2,"length":16},{"type":3,"length":8}]}`,
	},
}

func TestConstructedFrames(t *testing.T) {
	for name, test := range constructed {
		var want map[string]any
		testbed.Check(t, json.Unmarshal([]byte(test.want), &want))
		got := fieldsOf(t, decode(t, test.wire))
		for field := range want {
			if !reflect.DeepEqual(got[field], want[field]) {
				t.Errorf("%s: %s\n got %v\nwant %v", name, field, got[field], want[field])
			}
		}
	}
}

func TestDamagedFrames(t *testing.T) {
	ping, hostname := recorded(t, "ping.bin"), recorded(t, "ping-hostname.bin")
	for want, wire := range map[string][]byte{
		"bad signature":                         []byte("-ERR unk"),
		"ends after 3 of 8 bytes":               ping[:3],
		"ends after 8 of 2568 bytes":            ping[:8],
		"ends after 2567 of 2568 bytes":         ping[:2567],
		"length 15 is less than the smallest":   []byte("RCmb" + u32(15)),
		"length 1048577 is over the limit":      []byte("RCmb" + u32(1<<20+1)),
		"unsupported protocol version 2":        patch(ping, at{8: u16(2)})[:16],
		"length 2208 is less than the 2256":     build(2208, at{8: u16(1)})[:16],
		"length 2207 is less than the 2208":     build(2207, nil)[:16],
		"PING cannot have a light header":       patch(ping, at{12: u16(0x8000)})[:16],
		"version 0 has no light header":         build(24, at{12: u16(0x8004)}),
		"4 gossip entries need 416 bytes":       patch(ping, at{14: u16(4)}),
		"104 bytes are left":                    patch(ping, at{14: u16(2)}),
		"32 bytes are left":                     patch(hostname, at{2253: "\x00"}),
		"extension 2 of 2 begins past the end":  patch(hostname, at{2214: u16(2)}),
		"extension 1 of 1 has length 0, want":   patch(hostname, at{2568: u32(0)}),
		"extension 1 of 1 has length 28, want":  patch(hostname, at{2568: u32(28)}),
		"has length 40 with only 32 bytes left": patch(hostname, at{2568: u32(40)}),
		"has 312 bytes, want 40":                patch(ping, at{12: u16(3)}),
		"has 312 bytes, want 0":                 patch(ping, at{12: u16(6)}),
		"has 312 bytes, want 2096":              patch(ping, at{12: u16(7)}),
		"has 0 bytes, want 8 or more":           build(16, at{8: u16(1), 12: u16(0x8004)}),
		"has 12 bytes, want 13 or more":         build(28, at{8: u16(1), 12: u16(0x8009)}),
		"has 13 bytes, want 14":                 build(29, at{8: u16(1), 12: u16(0x8009), 24: u32(1)}),
		"has 21 bytes, want 4294967317":         patch(recorded(t, "publish.bin"), at{2256: "\xff\xff\xff\xff" + u32(14)}),
	} {
		r := NewReader(bytes.NewReader(slices.Concat(ping, wire)), 1<<20)
		_, err := r.Next()
		testbed.Check(t, err)
		_, err = r.Next()
		if damage, ok := errors.AsType[*FrameError](err); !ok || damage.Offset != 2568 || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want offset 2568 and %q", err, want)
		}
		if _, again := r.Next(); again != err {
			t.Errorf("%v is followed by %v", err, again)
		}
		if _, typed := errors.AsType[VersionError](err); typed != strings.HasPrefix(want, "unsupported") {
			t.Errorf("%v: is a VersionError: %v", err, typed)
		}
	}
}

func TestDeclaredLengthReservesNoMemory(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := NewReader(bytes.NewReader(patch(recorded(t, "publish.bin"), at{4: u32(1 << 30)})), 1<<30).Next()
	runtime.ReadMemStats(&after)
	if grown := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, errTruncated) || grown > 1<<20 {
		t.Errorf("got %v after allocating %d bytes", err, grown)
	}
}

func TestAppendRefusesWhatItCannotWrite(t *testing.T) {
	for want, f := range map[string]*Frame{
		"protocol version 2":    {Version: 2},
		"out of range":          {Type: 0x8004},
		"does not fit":          {Header: Header{Sender: idA + "a"}},
		"not that of a FAIL":    {Type: TypeFail},
		"not that of a MFSTART": {Type: TypeManualFailover, Gossip: make([]Gossip, 1)},
		"with ExtData set":      {Version: 1, Extensions: make([]Extension, 1)},
		"a multiple of 8":       {Version: 1, Extensions: []Extension{{Data: NewOpaque([]byte("odd"))}}},
		"too large":             {Gossip: make([]Gossip, 1<<16)},
	} {
		if out, err := f.Append([]byte("x")); err == nil || !strings.Contains(err.Error(), want) || string(out) != "x" {
			t.Errorf("got %d bytes and %v, want %q", len(out), err, want)
		}
	}
}

func TestSecretIsNeverShown(t *testing.T) {
	secret := strings.Repeat("Z", 40)
	wire := pongWith(extension(ExtSecret, secret))
	f, mistyped := decode(t, wire), decode(t, patch(wire, at{12: u16(99)}))
	type hidden struct { // fmt calls no methods on unexported fields
		frame     Frame
		extension Extension
	}
	var out bytes.Buffer
	out.WriteString(f.Describe() + mistyped.Describe())
	for _, v := range []any{f, *f, f.Extensions, f.Extensions[0], &f.Extensions[0].Data, hidden{*f, f.Extensions[0]}, mistyped} {
		for _, verb := range strings.Fields("%v %+v %#v %s %q %x %X %d %c %p %t") {
			fmt.Fprintf(&out, verb, v)
		}
		testbed.Check(t, WriteJSON(&out, v))
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v)
	}
	for _, trace := range []string{"ZZZ", "Z Z", "5a5a5a5a", "5A5A5A5A", "0x5a, 0x5a", "90 90 90", "90,90", "WlpaWlpa"} {
		if strings.Contains(out.String(), trace) {
			t.Errorf("the output has %q", trace)
		}
	}
}

func TestPeersTextIsEscaped(t *testing.T) {
	const nasty = "\x1b[2J\n\x7f\u009b\u202e\U000e0001"
	for _, wire := range [][]byte{
		patch(recorded(t, "pong.bin"), at{40: nasty, 2128: nasty, 2168: nasty, 2256: nasty, 2304: nasty}),
		pongWith(extension(0, nasty), extension(1, nasty), extension(2, nasty+idA[len(nasty):]+u64(1)), extension(5, nasty)),
		patch(recorded(t, "fail.bin"), at{2256: nasty}),
		patch(recorded(t, "update.bin"), at{2264: nasty}),
		build(24+2*len(nasty), at{8: u16(1), 12: u16(0x8004), 16: u32(len(nasty)) + u32(len(nasty)) + nasty + nasty}),
	} {
		f := decode(t, wire)
		var line strings.Builder
		testbed.Check(t, WriteJSON(&line, f))
		for out, want := range map[string]string{
			f.Describe():  `\x1b[2J\n\x7f\u009b\u202e\U000e0001`,
			line.String(): `\u001b[2J\n\u007f\u009b\u202e\udb40\udc01`,
		} {
			if !strings.Contains(out, want) || strings.ContainsAny(out, "\x1b\x7f\u009b\u202e") {
				t.Errorf("got %q, want %s and no raw controls", out, want)
			}
		}
	}
}

func TestObserverPingIsTheRecordedOne(t *testing.T) {
	name := string(observerPing[40:80])
	digits, named := strings.CutPrefix(name, "observer-")
	if want := patch(recorded(t, "observer-ping.bin"), at{40: name}); !bytes.Equal(observerPing, want) || !named || strings.Trim(digits, "0123456789abcdef") != "" {
		t.Errorf("got\n%s", decode(t, observerPing).Describe())
	}
}

func readAll(from io.Reader) (frames []*Frame, end string) {
	for r := NewReader(from, 1<<16); ; {
		f, err := r.Next()
		if err != nil {
			return frames, err.Error()
		}
		frames = append(frames, f)
	}
}

func FuzzReader(f *testing.F) {
	for _, name := range recordedNames(f) {
		f.Add(recorded(f, name), uint16(7))
	}
	for _, test := range constructed {
		f.Add(slices.Concat(test.wire, test.wire, test.wire[:12]), uint16(len(test.wire)+3))
	}
	f.Fuzz(func(t *testing.T, data []byte, split uint16) {
		frames, end := readAll(bytes.NewReader(data))
		cut := int(split) % (len(data) + 1)
		for _, pieces := range []io.Reader{
			io.MultiReader(bytes.NewReader(data[:cut]), iotest.DataErrReader(bytes.NewReader(data[cut:]))),
			iotest.OneByteReader(bytes.NewReader(data)),
		} {
			if again, againEnd := readAll(pieces); againEnd != end || !reflect.DeepEqual(again, frames) {
				t.Fatalf("in pieces: %d frames and %s; whole: %d frames and %s", len(again), againEnd, len(frames), end)
			}
		}
		for _, frame := range frames {
			data = data[checkRoundTrip(t, frame, data):]
		}
		if (end == "EOF") != (len(data) == 0) {
			t.Fatalf("%s with %d bytes left", end, len(data))
		}
	})
}

// checkRoundTrip allows the encoding to differ from the input only by zeros, which
// replace reserved bytes and what follows a text's end. It returns the length.
func checkRoundTrip(t *testing.T, f *Frame, input []byte) int {
	wire, err := f.Append(nil)
	testbed.Check(t, err)
	for i, b := range wire {
		if b != input[i] && b != 0 {
			t.Fatalf("byte %d is %#x, was %#x", i, b, input[i])
		}
	}
	if again := decode(t, wire); !reflect.DeepEqual(again, f) {
		t.Fatalf("got\n%swant\n%s", again.Describe(), f.Describe())
	}
	if text := strings.ReplaceAll(f.Describe(), "\n", ""); Escape(text) != text || fieldsOf(t, f)["totlen"] != float64(len(wire)) {
		t.Fatalf("printed wrongly: %q", text)
	}
	return len(wire)
}

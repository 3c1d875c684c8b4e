package handover

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func frame(text string, inputBytes uint64) string {
	header := binary.BigEndian.AppendUint32([]byte(magic), uint32(len(text)))
	return string(binary.BigEndian.AppendUint64(header, inputBytes)) + text
}

// The files are what version 1 sends. They never change.
func TestVersion1IsReadAndWrittenAsItAlwaysWas(t *testing.T) {
	for file, want := range map[string]map[int]Message{
		"testdata/v1-old.bin": {
			0: {Type: Hello, Version: 1},
			1: {Type: Listener, Network: "tcp", Address: "localhost:22121", Bound: "127.0.0.1:22121"},
			2: {Type: Listener, Network: "unix", Address: "/run/nuthatch/pages.sock", Bound: "/run/nuthatch/pages.sock", UmaskMode: 0o755},
			3: {Type: Start},
			4: {Type: Commit, Pools: []Pool{
				{Index: 2, Name: "cache", Protocol: "redis", Network: "tcp", Address: "localhost:22121", LastClientID: 900},
				{Name: "pages", Protocol: "memcached", Network: "unix", Address: "/run/nuthatch/pages.sock"},
			}},
			7:  {Type: Client, ID: 3, Pool: 2, State: []byte(`{"id":43,"resp":2,"authenticated":false}`)},
			8:  {Type: Client, ID: 4, State: []byte(`{"wire":"text"}`), Input: []byte("set k 0 0 5\r\nhe")},
			10: {Type: Release, ID: 1, Whole: true},
			14: {Type: Release, ID: 5},
		},
		"testdata/v1-new.bin": {
			0: {Type: Hello, Version: 1}, 1: {Type: Ready, Kept: []int{0, 1}}, 2: {Type: Adopted, ID: 1},
			3: {Type: Stopping}, 4: {Type: Failed, Error: "no such file"},
		},
	} {
		golden, err := os.ReadFile(file)
		check(t, err)
		var written []byte
		for i, r := 0, bytes.NewReader(golden); r.Len() > 0; i++ {
			m, err := Decode(r)
			check(t, err)
			if expected, listed := want[i]; listed && !reflect.DeepEqual(m, expected) {
				t.Errorf("%s, message %d\n got %+v\nwant %+v", file, i, m, expected)
			}
			delete(want, i)
			written, err = appendHead(written, m)
			check(t, err)
			written = append(written, m.Input...)
		}
		if len(want) > 0 || !bytes.Equal(written, golden) {
			t.Errorf("%s lacks %v, or is written differently:\n%q", file, want, written)
		}
	}
}

func TestUnknownFieldsAreIgnored(t *testing.T) {
	m, err := Decode(strings.NewReader(frame(`{"type":"adopted","later":{"a":[1]},"id":7}`, 0)))
	if err != nil || m.Type != Adopted || m.ID != 7 {
		t.Errorf("got %+v (%v)", m, err)
	}
}

func TestBadFramesSayWhatIsWrong(t *testing.T) {
	for input, want := range map[string]string{
		"Usage: other":               `a frame begins with "Usag"`,
		"NUTH\x00":                   "unexpected EOF",
		frame("[", 0):                "unknown handover format",
		frame("{}", 1<<63):           "unexpected EOF",
		frame(`{"type":"ready"}`, 0): `begins with "ready"`,
		frame(`{"type":"hello","version":2,"oldest":2}`, 0): "version 2, want 1",
	} {
		m, err := Decode(strings.NewReader(input))
		if err == nil {
			err = CheckHello(m)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", input, err, want)
		}
	}
}

func TestEachSocketArrivesWithItsMessage(t *testing.T) {
	near, file, err := Pair()
	check(t, err)
	far, err := Open(file)
	check(t, err)
	defer far.Close()
	read, write, err := os.Pipe()
	check(t, err)
	defer read.Close()

	big := bytes.Repeat([]byte("0123456789"), 1<<19)
	sent := make(chan error, 1)
	go func() {
		defer near.Close()
		defer write.Close()
		sent <- errors.Join(near.Send(Message{ID: 0}), near.SendSocket(Message{ID: 1, Input: big}, int(write.Fd())), near.Send(Message{ID: 2}))
	}()
	for id := range uint64(3) {
		m, fd, err := far.Receive()
		check(t, err)
		if m.ID != id || (fd != NoSocket) != (id == 1) || bytes.Equal(m.Input, big) != (id == 1) {
			t.Fatalf("message %d has ID %d, descriptor %d and %d bytes", id, m.ID, fd, len(m.Input))
		}
		if fd != NoSocket {
			received := os.NewFile(uintptr(fd), "received")
			_, err = received.WriteString("same pipe")
			check(t, errors.Join(err, received.Close()))
		}
	}
	check(t, <-sent)
	if got, err := io.ReadAll(read); string(got) != "same pipe" {
		t.Errorf("read %q (%v)", got, err)
	}
	if _, _, err := far.Receive(); !errors.Is(err, io.EOF) {
		t.Errorf("after the last message: %v", err)
	}
}

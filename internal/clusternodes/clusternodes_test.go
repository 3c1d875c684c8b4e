package clusternodes

import (
	"reflect"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for line, want := range map[string]Node{
		// Redis 3 states no bus port.
		"a 127.0.0.1:7000 master - 0 5 1 connected 0-5 16383": {
			ID: "a", IP: "127.0.0.1", Port: 7000, Epoch: 1, Slots: []SlotRange{{0, 5}, {16383, 16383}},
		},
		// A node is never silent to itself, and a migration changes no owner.
		"a :7000@17000 myself,master - 9 0 2 connected 6 [6->-b] [7-<-b]": {
			ID: "a", Port: 7000, BusPort: 17000, Myself: true, Epoch: 2, Slots: []SlotRange{{6, 6}},
		},
		"b ::1:7001@9,b.test slave,fail?,nofailover a 0 0 18446744073709551615 disconnected": {
			ID: "b", IP: "::1", Hostname: "b.test", Port: 7001, BusPort: 9,
			Replica: true, MasterID: "a", Epoch: 1<<64 - 1, Suspected: true, Silent: true,
		},
		// From Redis 7.2, nodes.conf has fields after the host name, even an empty one.
		"c [::1]:1@2,,tls-port=0,shard-id=x master,fail - 17 0 0 connected": {
			ID: "c", IP: "::1", Port: 1, BusPort: 2, Failed: true, Silent: true,
		},
		"d :0@0 master,noaddr - 0 0 0 connected":      {ID: "d", NoAddress: true},
		"e 127.0.0.1:1@2 handshake - 0 0 0 connected": {ID: "e", IP: "127.0.0.1", Port: 1, BusPort: 2, Handshake: true},
		"f 127.0.0.1:1@2, noflags - 0 0 0 connected":  {ID: "f", IP: "127.0.0.1", Port: 1, BusPort: 2},
	} {
		if got, err := Parse(strings.Fields(line)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\n got %+v, %v\nwant %+v", line, got, err, want)
		}
	}
}

func TestErrorsSayWhatIsWantedAndQuoteNothing(t *testing.T) {
	const start = "a h:1 master - 0 0 1 connected "
	for line, want := range map[string]string{
		"":                                       "seven more fields",
		"requirepass hunter2":                    "seven more fields",
		"a hunter2 master - 0 0 1 connected":     "an address",
		"a 7000 master - 0 0 1 connected":        "an address",
		"a h:65536 master - 0 0 1 connected":     "an address",
		"a h:1@hunter2 master - 0 0 1 connected": "an address",
		"a h:1 master - 0 0 hunter2 connected":   "the epoch",
		start + "16384":                          "0-16383",
		start + "-1":                             "0-16383",
		start + "5-4":                            "0-16383",
		start + "1--2":                           "0-16383",
		start + "hunter2":                        "0-16383",
	} {
		if _, err := Parse(strings.Fields(line)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}

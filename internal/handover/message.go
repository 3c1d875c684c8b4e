// Package handover is the format in which a running proxy passes its listeners
// and clients to the process that replaces it. docs/handover.md describes it.
//
// Every later release must understand what this one sends: add fields and
// types, and never change one.
package handover

import (
	"encoding/json"
	"fmt"
)

// Version is the version of the format that this release speaks.
const Version = 1

// The new process knows its role from Variable, whose value is the path that it
// was started by, and finds its end of the link at Descriptor.
const (
	Variable   = "NUTHATCH_UPGRADE"
	Descriptor = 3
)

// A Type says what a message is for. A reader skips those it does not know.
type Type string

// The types, in the order of a handover.
const (
	Hello    Type = "hello"    // both ways: Version, Oldest
	Listener Type = "listener" // to the new: Network, Address, Bound, UmaskMode and a socket
	Start    Type = "start"    // to the new: that was every listener; Pools
	Ready    Type = "ready"    // to the old: Kept
	Failed   Type = "failed"   // to the old, in place of Ready: Error
	Commit   Type = "commit"   // to the new, which may accept from here on: Pools
	Client   Type = "client"   // to the new: ID, Pool, State, Input and a socket
	Adopted  Type = "adopted"  // to the old: ID
	Release  Type = "release"  // to the new, which may use that socket from here on: ID, Whole
	Gaps     Type = "gaps"     // to the new, at the end: Pool, Gaps
	Stopping Type = "stopping" // to the old: the proxy was asked to stop
)

// A Message has the fields that its Type lists.
type Message struct {
	Type    Type   `json:"type"`
	Version int    `json:"version,omitempty"`
	Oldest  int    `json:"oldest,omitempty"` // the lowest version that the sender speaks too; absent means 1
	Error   string `json:"error,omitempty"`

	Network   string `json:"network,omitempty"` // "tcp" or "unix"
	Address   string `json:"address,omitempty"` // as configured
	Bound     string `json:"bound,omitempty"`
	UmaskMode uint32 `json:"umask_mode,omitempty"`
	Kept      []int  `json:"kept,omitempty"` // the listeners in use, counted from 0 as they were sent
	Pools     []Pool `json:"pools,omitempty"`

	ID    uint64          `json:"id,omitempty"`
	Pool  int             `json:"pool,omitempty"` // an Index among Commit's Pools
	State json.RawMessage `json:"state,omitempty"`
	Whole bool            `json:"whole,omitempty"`
	Input []byte          `json:"-"` // Send borrows it; from Receive it is the caller's

	Gaps map[string]int64 `json:"gaps,omitempty"` // times that subscribers may have missed messages, by reason
}

// A Pool is one of the old process's.
type Pool struct {
	Index        int               `json:"index"`
	Name         string            `json:"name"`
	Protocol     string            `json:"protocol"` // "redis" or "memcached"
	Network      string            `json:"network"`
	Address      string            `json:"address"`
	LastClientID int64             `json:"last_client_id"`
	Servers      map[string]string `json:"servers,omitempty"` // the address of each shard that has one, by name

	NoSubscribers bool `json:"no_subscribers,omitempty"` // the first release never says so
}

// CheckHello returns an error unless m opens a handover that this release can carry out.
func CheckHello(m Message) error {
	if m.Type != Hello {
		return fmt.Errorf("unknown handover format: it begins with %q, want %q", m.Type, Hello)
	}
	// Both sides use the lower of their versions.
	if m.Version < 1 || m.Oldest > Version {
		return fmt.Errorf("unknown handover format: version %d, want %d", m.Version, Version)
	}
	return nil
}

package memcache

import (
	"bytes"
	"encoding/binary"
	"iter"
)

const (
	statPrefix    = "STAT "
	textOneServer = "this report describes one server; ask the server itself"
)

// A Report is the argument of stats.
type Report uint8

// The reports that make sense for a pool.
const (
	ReportGeneral Report = iota
	ReportSettings
	ReportItems
	ReportSlabs
	ReportSizes
	ReportExtstore
	ReportReset // reports nothing, and zeroes the counters

	reportOfOneServer
	reportUnknown
)

var reportNames = [reportOfOneServer]string{"", "settings", "items", "slabs", "sizes", "extstore", "reset"}

// String returns the report's name, which is empty for ReportGeneral.
func (r Report) String() string { return reportNames[r] }

func lookupReport(name []byte) Report {
	for report, known := range reportNames {
		if string(name) == known {
			return Report(report)
		}
	}
	switch word, _ := NextKey(name); string(word) {
	case "cachedump", "conns", "detail", "sizes_enable", "sizes_disable":
		return reportOfOneServer
	}
	return reportUnknown
}

// TextStats yields copies of the names and values in a whole reply to stats.
func TextStats(reply []byte) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for line := range bytes.Lines(reply) {
			stat, ok := bytes.CutPrefix(bytes.TrimSuffix(line, []byte(crlf)), []byte(statPrefix))
			name, value, _ := bytes.Cut(stat, []byte(" "))
			if !ok || !yield(string(name), string(value)) {
				return
			}
		}
	}
}

// AppendTextStat appends one line of a reply to stats.
func AppendTextStat(dst []byte, name, value string) []byte {
	return append(dst, statPrefix+name+" "+value+crlf...)
}

// BinaryStats yields copies of the names and values in a whole reply to stat
// that a BinaryReplyScanner has accepted.
func BinaryStats(reply []byte) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for len(reply) >= HeaderBytes {
			h := (*header)(reply)
			body := reply[HeaderBytes+h.extraBytes() : HeaderBytes+h.bodyBytes()]
			if h.keyBytes() == 0 || !yield(string(body[:h.keyBytes()]), string(body[h.keyBytes():])) {
				return
			}
			reply = reply[HeaderBytes+h.bodyBytes():]
		}
	}
}

// AppendStat appends one packet of a reply to stat. An empty name ends the reply.
func (e Echo) AppendStat(dst []byte, name, value string) []byte {
	start := len(dst)
	dst = e.AppendResponse(dst, ResultOK, name+value)
	binary.BigEndian.PutUint16(dst[start+keyLengthAt:], uint16(len(name)))
	return dst
}

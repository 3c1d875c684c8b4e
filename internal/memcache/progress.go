package memcache

// Skipping reports whether the next bytes belong to a request that was refused.
// A new scanner could not take over there.
func (s *RequestScanner) Skipping() bool { return s.state == skippingLine || s.state == skippingBlock }

// Skipping is as for a RequestScanner.
func (s *BinaryScanner) Skipping() bool { return s.skip > 0 }

// Missing is the number of bytes to come of the value being read.
func (s *RequestScanner) Missing() int {
	if s.state != inBlock {
		return 0
	}
	return s.left
}

// Missing is as for a RequestScanner.
func (s *BinaryScanner) Missing() int { return s.left }

package memcache

const (
	// Full is the line with which a server at its limit of connections closes a
	// new one, before it knows which protocol that speaks.
	Full = "ERROR " + FullText + "\r\n"

	// FullText is the cause that Full gives.
	FullText = "Too many open connections"
)

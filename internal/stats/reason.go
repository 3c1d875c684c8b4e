package stats

// A Reason says why a client got an error.
type Reason uint8

// The reasons.
const (
	ServerError  Reason = iota // a server's own error, passed on
	Timeout                    // a server did not answer in time
	Connection                 // the connection to a server failed or was lost
	Unavailable                // the server is known to be down, or there is none
	InvalidReply               // a server's reply made no sense
	Limit                      // a limit on memory, size, clients or exclusive connections
	Rejected                   // the command is unknown, malformed or not supported
	CrossShard                 // its keys are on different servers
	Auth                       // the client is not authenticated, or not permitted
	Protocol                   // the client's stream lost its framing

	// Reasons is their number.
	Reasons
)

var reasonNames = [Reasons]string{
	"server", "timeout", "connection", "unavailable", "invalid_reply", "limit", "rejected", "cross_shard", "auth", "protocol",
}

// String returns the name that metrics use.
func (r Reason) String() string { return reasonNames[r] }

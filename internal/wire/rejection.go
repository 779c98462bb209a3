package wire

import "errors"

// Rejection is the reason that a datagram was dropped.
type Rejection uint8

// The reasons.
const (
	Malformed     Rejection = iota // not a datagram of ours, or damaged on the way
	UnknownFormat                  // from a release with another format version
	UnknownKind                    // a message that this release does not know
	UnknownScheme                  // a report in a scheme that this release does not know
	Unsealed                       // sent without a key, where we have one
	Sealed                         // sent with a key, where we have none
	Unauthentic                    // sealed with another key, or altered
	Replayed                       // seen before, or too old to tell
	Misdirected                    // meant for another session or role
	OtherHistory                   // about another database
	// RejectionLimit is above every reason.
	RejectionLimit
)

var rejectionNames = [RejectionLimit]string{
	"malformed", "unknown_format", "unknown_kind", "unknown_scheme", "unsealed", "sealed",
	"unauthentic", "replayed", "misdirected", "other_history",
}

// Error returns the reason as it appears in metric labels.
func (r Rejection) Error() string { return rejectionNames[r] }

// Rejections counts dropped datagrams by reason.
type Rejections [RejectionLimit]uint64

// Count records err, which should be a Rejection.
func (r *Rejections) Count(err error) {
	reason := Malformed
	errors.As(err, &reason)
	r[reason]++
}

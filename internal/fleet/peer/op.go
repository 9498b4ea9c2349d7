package peer

// Op is what a call asks for. A node answers one that it does not know with an
// error, so new ones can be added within a version.
type Op byte

// The operations.
const (
	OpPing         Op = iota + 1
	OpGet             // an object
	OpSummary         // the changes to the callee's summary, and its hints
	OpPurge           // an exchange between purge logs
	OpInvalidate      // may a URL that the callee owns be stored anywhere in its site?
	OpHunt            // a search for the sites that hold an object (Local Tree Hunting)
	OpNotify          // a neighbouring site now holds one
	OpDial            // a tunnel to an origin
	OpHolds           // an error unless the callee has objects of all these keys
	OpOffer           // which of these objects does the callee want?
	OpGive            // an object for the callee to keep
	OpStatus          // how the callee is doing
	OpLocate          // what the callee knows of a URL
	OpHottest         // the names that the callee is asked for most
	OpRoster          // an exchange between rosters
	OpLeases          // of which of the caller's keys does the callee have hot copies?
	OpCertificates    // an exchange of certificates, keys and ACME challenges
	OpLock            // take, renew or release a lock
	OpAdvice          // why the callee asks the origin
	OpHistory         // its traffic of the last minutes
	OpTail            // its latest requests
	OpList            // its objects
	OpSegments        // which segments of a large object it has
)

package apiserver

// ListenTrusting is Listen with the test deciding, as each connection comes, whether it is privileged.
func ListenTrusting(trust func() bool) func(Options, Backend) (*Server, error) {
	return func(o Options, b Backend) (*Server, error) {
		return serve(o, b, func(peer) bool { return trust() })
	}
}

// Trusts applies the policy of a daemon with user 500 and group 600.
func Trusts(uid uint32, groups ...uint32) bool {
	return policy{uid: 500, gid: 600}.trusts(peer{uid: uid, groups: groups})
}

// Methods lists the methods that are served.
func Methods() (names []string) {
	for name := range methods {
		names = append(names, name)
	}
	return names
}

const (
	MaxReaders           = maxReaders
	MaxPrivileged        = maxPrivileged
	MaxReaderRequest     = maxReaderRequest
	MaxPrivilegedRequest = maxPrivilegedRequest
	ReaderCallsPerSec    = readerCallsPerSec
	MaxQueue             = maxQueue
	MaxReports           = maxReports
)

package core

import "time"

// Settings are the choices that the standard leaves open.
type Settings struct {
	// BadSNR and GoodSNR bound the hysteresis, in dB: reception is bad at once
	// below the first, and good again after GoodAfter at or above the second.
	BadSNR, GoodSNR float32
	GoodAfter       time.Duration
	// MapTimeout ends a mapping that has had neither Map nor voice.
	MapTimeout time.Duration
	// AnnouncementLifetime ends a bearer that was not announced again; 0 never.
	AnnouncementLifetime time.Duration
	// FlapInterval is the sustained pace at which one bearer or session may
	// return to "listening", after flapBurst quick returns.
	FlapInterval time.Duration
	// MaxActive lowers the modem's own limit on TMGIs; 0 leaves it.
	MaxActive int
	// IgnoreServiceAreas suits networks that broadcast no SAIs.
	IgnoreServiceAreas bool
	// OneTMGIPerReport suits servers that validate against the schema.
	OneTMGIPerReport bool
	// RequireProtection refuses a general purpose subchannel without an MSCCK.
	RequireProtection bool
	// LeaveLocation leaves clause 13 to the call client.
	LeaveLocation bool
}

// DefaultSettings gives the settings of a configuration that names none.
func DefaultSettings() Settings {
	return Settings{BadSNR: 1, GoodSNR: 4, GoodAfter: 2 * time.Second, MapTimeout: 5 * time.Second, FlapInterval: time.Second}
}

// Limits on the core's tables.
const (
	MaxBearers  = 1024
	MaxSessions = 512
	MaxMappings = 2048 // beyond it, only groups with a session are mapped
	MaxMuSiKs   = 1024 // groups with a key of their own
	// MaxSDP bounds, in octets, the different SDP bodies of all bearers together.
	MaxSDP    = 2 << 20
	maxClaims = 8192 // beyond it, nothing new is reported as listening
)

// Times that others dictate.
const (
	// unmapHoldOff outlasts four Unmaps at T17, between which an old Map may
	// still be repeated (TS 24.380 10.2).
	unmapHoldOff = 800 * time.Millisecond
	// noticeLife outlasts two of the longest MCCH modification periods.
	noticeLife = 30 * time.Second
	// strayLife is how long a request may still arrive: Timer F (RFC 3261 17.1.2.2).
	strayLife = 32 * time.Second
)

// Times and counts of our own choosing.
const (
	firstRetry         = 500 * time.Millisecond
	maxActivationRetry = 8 * time.Second
	maxReportRetry     = 30 * time.Second
	// patience is how long an unanswered report holds up a newer truth: past
	// SIP's third retransmission, at 3.5 s.
	patience         = 4 * time.Second
	patienceWhenDone = 600 * time.Millisecond
	// maxRefusals ends attempts to retract what the server refuses to hear of.
	maxRefusals = 12
	flapBurst   = 8
	// learntLimitLife lets a limit lapse that another program may have caused.
	learntLimitLife = time.Minute
	// crossingTime outlasts the wait of a modem's event in the agent's queue.
	crossingTime = 100 * time.Millisecond
	// repeatGap separates a new Bearer Announcement from repeats of the last.
	repeatGap = 30 * time.Second
	pagingGap = time.Second
	// longestLife keeps sums of times from overflowing when a clock is far off.
	longestLife = 100 * 365 * 24 * time.Hour
)

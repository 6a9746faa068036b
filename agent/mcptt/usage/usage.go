// Package usage reads and writes the mcptt-mbms-usage-info body of TS 24.379
// annex F.2: bearer announcements, listening and suspension reports, and MuSiK
// downloads.
package usage

import (
	"errors"
	"fmt"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/text"
	"mbmsd/modem"
)

// Names of the body.
const (
	ContentType = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	Namespace   = "urn:3gpp:ns:mcpttMbmsUsage:1.0"
)

// Limits of a body, besides those of package text.
const (
	MaxAnnouncements = 256
	MaxAreas         = 256 // of one announcement, as in TS 29.061 17.7.6
	MaxTMGIs         = 256 // of one list in a report
	MaxGroups        = 1024
)

const rootName = "mcptt-mbms-usage-info"

// Info is the meaning of one body. Parts that it lacks are nil.
type Info struct {
	Announcements []Announcement
	Rejected      []error // one for each announcement that cannot be used
	Listening     *Listening
	Suspension    *Suspension
	MuSiK         *MuSiKDownload
}

// Parse reads a body in any Form. A bad announcement goes into Rejected and
// spares those beside it; any other fault is an error.
func Parse(data []byte) (Info, error) {
	info, err := parse(data)
	if err != nil {
		return Info{}, fmt.Errorf("read MBMS usage info: %w", err)
	}
	return info, nil
}

func parse(data []byte) (info Info, err error) {
	var root element
	if err := text.UnmarshalXML(data, &root); err != nil {
		return info, err
	}
	if !root.is(rootName) {
		return info, fmt.Errorf("root element %.64q in namespace %.64q: want %s in %s", root.XMLName.Local, root.XMLName.Space, rootName, Namespace)
	}
	announcements := root.all("announcement")
	if len(announcements) > MaxAnnouncements {
		return info, fmt.Errorf("%d announcements: the limit is %d", len(announcements), MaxAnnouncements)
	}
	info.Announcements, info.Rejected = parseAnnouncements(announcements, root)
	var errs [3]error
	info.Listening, errs[0] = optional(root, "mbms-listening-status", parseListening)
	info.Suspension, errs[1] = optional(root, "mbms-suspension-status", parseSuspension)
	info.MuSiK, errs[2] = parseMuSiK(root)
	return info, errors.Join(errs[:]...)
}

func parseTMGI(e element) (modem.TMGI, error) { return modem.ParseTMGI(e.text()) }
func parseURI(e element) (mcptt.URI, error)   { return mcptt.ParseURI(e.text()) }

// MuSiKDownload says which groups' floor control the key in the same SIP
// message protects.
type MuSiKDownload struct {
	Explicit bool // the key is for Groups alone; otherwise it is the default key
	Groups   []mcptt.URI
}

func (d MuSiKDownload) name() string {
	if d.Explicit {
		return "mbms-explicitMuSiK-download"
	}
	return "mbms-defaultMuSiK-download"
}

func parseMuSiK(root element) (found *MuSiKDownload, err error) {
	for _, d := range []MuSiKDownload{{Explicit: true}, {}} {
		for _, e := range root.extensions(d.name()) {
			if found != nil {
				return nil, errors.New("more than one MuSiK download")
			}
			if d.Groups, err = list(e, "group", MaxGroups, parseURI); err != nil {
				return nil, fmt.Errorf("<%s>: %w", d.name(), err)
			}
			if d.Explicit && len(d.Groups) == 0 {
				return nil, fmt.Errorf("<%s> names no group", d.name())
			}
			found = &d
		}
	}
	return found, nil
}

// Marshal gives a whole body.
func (d MuSiKDownload) Marshal() []byte {
	return document(version(), parent("anyExt", parent(d.name(), leaves("group", d.Groups)...)))
}

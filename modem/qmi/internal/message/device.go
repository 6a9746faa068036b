package message

import (
	"strings"
	"unicode"

	"mbmsd/modem/qmi/internal/qmux"
)

// Handle is a client id together with its service, as CTL names it.
type Handle struct {
	Service qmux.Service
	Client  qmux.ClientID
}

// TLV writes the handle.
func (h Handle) TLV() qmux.TLV { return qmux.New(0x01).U8(uint8(h.Service)).U8(uint8(h.Client)) }

// ReadHandle reads the handle in a CTL message.
func ReadHandle(tlvs qmux.TLVs) (Handle, error) {
	r := tlvs.Read(0x01)
	h := Handle{qmux.Service(r.U8()), qmux.ClientID(r.U8())}
	return h, check("client id", r)
}

// maxText bounds a modem's description of itself.
const maxText = 256

// ReadText reads a manufacturer, model or revision as printable text. Real
// ones end in NUL or a tab.
func ReadText(tlvs qmux.TLVs) string {
	r := tlvs.Read(0x01)
	return strings.TrimSpace(strings.Map(func(c rune) rune {
		if unicode.IsPrint(c) {
			return c
		}
		return ' '
	}, string(r.Bytes(min(r.Len(), maxText)))))
}

// Operating modes.
const (
	ModeOnline = 0
	ModeReset  = 4
)

// Endpoint is a data port: its bus and its interface number there.
type Endpoint struct{ Type, Interface uint32 }

// TLV writes the endpoint.
func (e Endpoint) TLV(typ uint8) qmux.TLV { return qmux.New(typ).U32(e.Type).U32(e.Interface) }

// BindRequest ties a WDS client to one multiplexed channel of a data port.
func BindRequest(e Endpoint, muxID uint8) qmux.TLVs {
	const tethered = 1
	return qmux.TLVs{qmux.New(0x13).U32(tethered), qmux.New(0x11).U8(muxID), e.TLV(0x10)}
}

// Format is how the modem frames packets on its link.
type Format struct{ RawIP, QMAP bool }

const (
	linkEthernet    = 1
	linkRawIP       = 2
	aggregationQMAP = 5
)

// TLVs writes the format. With QMAP it asks for one packet per transfer: voice
// should not wait for a batch, and the kernel's buffer may hold only one.
func (f Format) TLVs() qmux.TLVs {
	link, aggregation := uint32(linkEthernet), uint32(0)
	if f.RawIP {
		link = linkRawIP
	}
	if f.QMAP {
		aggregation = aggregationQMAP
	}
	tlvs := qmux.TLVs{qmux.New(0x11).U32(link), qmux.New(0x12).U32(aggregation), qmux.New(0x13).U32(aggregation)}
	if f.QMAP {
		tlvs = append(tlvs, qmux.New(0x15).U32(1))
	}
	return tlvs
}

// ReadFormat reads the format in force. Any downlink aggregation counts as QMAP.
func ReadFormat(tlvs qmux.TLVs) (Format, error) {
	link := tlvs.Read(0x11)
	f := Format{RawIP: link.U32() == linkRawIP, QMAP: tlvs.Read(0x13).U32() != 0}
	return f, check("link format", link)
}

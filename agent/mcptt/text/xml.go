package text

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
)

// Limits on an XML document.
const (
	MaxXMLSize     = 256 << 10
	MaxXMLDepth    = 32
	MaxXMLElements = 16384
)

// UnmarshalXML is xml.Unmarshal for a document from outside: one well-formed
// root element within the limits, in any encoding that Decode reads, and no DTD.
func UnmarshalXML[T any](data []byte, v *T) error {
	if len(data) > MaxXMLSize {
		return fmt.Errorf("XML of %d octets: the limit is %d", len(data), MaxXMLSize)
	}
	data, err := Decode(data)
	if err != nil {
		return fmt.Errorf("XML: %w", err)
	}
	if err := checkShape(newDecoder(data)); err != nil {
		return err
	}
	return newDecoder(data).Decode(v)
}

func newDecoder(utf8 []byte) *xml.Decoder {
	d := xml.NewDecoder(bytes.NewReader(utf8))
	// Decode has already settled the encoding, whatever the declaration says.
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return d
}

func checkShape(d *xml.Decoder) error {
	for depth, elements := 0, 0; ; {
		token, err := d.RawToken()
		switch {
		case errors.Is(err, io.EOF) && elements == 0:
			return errors.New("XML has no element")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		switch token.(type) {
		case xml.Directive:
			return errors.New("XML has a DTD, which is not allowed")
		case xml.EndElement:
			depth--
		case xml.StartElement:
			if depth <= 0 && elements > 0 {
				return errors.New("XML has more than one root element")
			}
			depth++
			elements++
		}
		if depth > MaxXMLDepth {
			return fmt.Errorf("XML is nested deeper than the limit of %d", MaxXMLDepth)
		}
		if elements > MaxXMLElements {
			return fmt.Errorf("XML has more than the limit of %d elements", MaxXMLElements)
		}
	}
}

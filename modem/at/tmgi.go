package at

import (
	"fmt"
	"strconv"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

// tmgiForm is a way to write a TMGI. With a three-digit MNC all forms have
// twelve characters, so a dialect names its form and nothing is guessed.
type tmgiForm string

const (
	plainTMGI   tmgiForm = "plain"   // service id in hex, MCC, MNC
	decimalTMGI tmgiForm = "decimal" // service id in decimal, MCC, MNC
	octetTMGI   tmgiForm = "24.008"  // the six octets of TS 24.008 10.5.6.13 in hex
)

const serviceDigits = 6

func plainText(t modem.TMGI) string { return fmt.Sprintf("%06X%s", t.Service, t.PLMN) }

func (form tmgiForm) format(t modem.TMGI) (string, error) {
	switch {
	case form == octetTMGI:
		return t.String(), nil
	case form == plainTMGI:
		return plainText(t), nil
	case t.Service > 999999:
		return "", fmt.Errorf("service id %d does not fit this modem's six decimal digits", t.Service)
	}
	return fmt.Sprintf("%06d%s", t.Service, t.PLMN), nil
}

func (form tmgiForm) parse(text string) (modem.TMGI, error) {
	if len(text) != 11 && len(text) != 12 {
		return modem.TMGI{}, fmt.Errorf("TMGI %.32q: want 11 or 12 digits", text)
	}
	base := 16
	switch form {
	case octetTMGI:
		return modem.ParseTMGI(text)
	case decimalTMGI:
		base = 10
	}
	service, err := strconv.ParseUint(text[:serviceDigits], base, 24)
	if err != nil {
		return modem.TMGI{}, fmt.Errorf("TMGI %q: want a base-%d service id", text, base)
	}
	plmn, err := modem.ParsePLMN(text[serviceDigits:])
	return modem.TMGI{Service: uint32(service), PLMN: plmn}, err
}

func (form tmgiForm) read(f *wire.Fields) modem.TMGI {
	tmgi, err := form.parse(f.Text())
	f.Fail(err)
	return tmgi
}

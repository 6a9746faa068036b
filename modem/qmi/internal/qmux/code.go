package qmux

import (
	"errors"
	"fmt"
)

const resultTLV = 0x02

// Code is the error number in a response. As an error it is a modem's refusal.
type Code uint16

// The codes that are acted on or worth naming.
const (
	Success         Code = 0
	Internal        Code = 3
	IDsExhausted    Code = 5
	BadClientID     Code = 7
	BadHandle       Code = 9
	CallFailed      Code = 14
	OutOfCall       Code = 15
	MissingArgument Code = 17
	NoDeviceSupport Code = 25
	NoEffect        Code = 26
	BadArgument     Code = 48
	NotReady        Code = 52
	UnknownCommand  Code = 71
	Unavailable     Code = 74
	Extended        Code = 81
	WrongState      Code = 90
	NotSupported    Code = 94
)

var codeNames = [...]struct {
	code Code
	name string
}{
	{Internal, "internal"}, {IDsExhausted, "client ids used up"}, {BadClientID, "bad client id"},
	{BadHandle, "bad handle"}, {CallFailed, "call failed"}, {OutOfCall, "out of call"},
	{MissingArgument, "missing argument"}, {NoDeviceSupport, "device does not support it"},
	{NoEffect, "no effect"}, {BadArgument, "bad argument"}, {NotReady, "device not ready"},
	{UnknownCommand, "unknown command"}, {Unavailable, "information unavailable"},
	{Extended, "extended"}, {WrongState, "incompatible state"}, {NotSupported, "not supported"},
}

func (c Code) Error() string {
	for _, known := range codeNames {
		if known.code == c {
			return fmt.Sprintf("QMI error %d (%s)", uint16(c), known.name)
		}
	}
	return fmt.Sprintf("QMI error %d", uint16(c))
}

// Refused reports whether err is an answer from the modem, whatever its code.
func Refused(err error) bool {
	var code Code
	return errors.As(err, &code)
}

// Lacking reports whether err says that the firmware does not have a message.
func Lacking(err error) bool {
	return errors.Is(err, NoDeviceSupport) || errors.Is(err, UnknownCommand) || errors.Is(err, NotSupported)
}

// Result gives the Code of a response that failed. One without a result counts as success.
func (f Frame) Result() error {
	r := f.TLVs.Read(resultTLV)
	if r.U16() == 0 {
		return nil
	}
	return Code(r.U16())
}

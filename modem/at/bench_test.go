package at_test

import (
	"path/filepath"
	"testing"

	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/emu"
)

func plugged(b *testing.B, dialect string) (*emu.Radio, at.Config) {
	radio := emu.NewRadio(fire)
	config := at.Config{Device: filepath.Join(b.TempDir(), "modem"), Dialect: dialect, SuspensionURC: atemu.SuspensionURC}
	m, err := atemu.New(dialect, radio, atemu.Options{})
	if err != nil {
		b.Fatal(err)
	}
	port, err := emu.Plug(config.Device, m.Serve)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = port.Unplug() })
	return radio, config
}

// openFor gives a driver, and a channel that signals each event of type E.
func openFor[E modem.Event](b *testing.B, config at.Config) (modem.Driver, <-chan struct{}) {
	seen := make(chan struct{}, 1)
	driver, err := at.Open(b.Context(), config, func(e modem.Event) {
		if is[E](e) {
			seen <- struct{}{}
		}
	})
	if err != nil {
		b.Fatal(err)
	}
	return driver, seen
}

func BenchmarkOpenActivateClose(b *testing.B) {
	for _, dialect := range at.Dialects() {
		b.Run(dialect, func(b *testing.B) {
			_, config := plugged(b, dialect)
			for b.Loop() {
				driver, activated := openFor[modem.Activated](b, config)
				if err := driver.Activate(b.Context(), modem.Activation{TMGI: fire}); err != nil {
					b.Fatal(err)
				}
				<-activated
				_ = driver.Close()
			}
		})
	}
}

// From the emulated radio, through the emulator and the pseudo-terminal, to Emit.
func BenchmarkSuspensionNotice(b *testing.B) {
	radio, config := plugged(b, "at-mediatek")
	driver, noticed := openFor[modem.Suspension](b, config)
	defer driver.Close()
	for b.Loop() {
		radio.Notify(modem.Suspending, fire)
		<-noticed
	}
}

package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"mbmsd/board/lab/internal/device"
	"mbmsd/modem/tap"
)

func (r *Rig) makeTap() error {
	switch r.options.Tap {
	case tap.Diag:
		if r.tapPath = r.Modem.DiagPath; r.tapPath == "" {
			return fmt.Errorf("tap the %s modem: only the %s modem has a diagnostic port", r.Modem.Driver, device.QMI)
		}
	case tap.MACLTE:
		r.tapPath = filepath.Join(r.Dir, "mac.pcap")
		return r.startCapture()
	}
	return nil
}

func (r *Rig) startCapture() error {
	file, err := os.Create(r.tapPath)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- r.Modem.Cell.WriteCapture(ctx, file) }()
	r.undo = append(r.undo, func() error {
		stop()
		return errors.Join(<-ended, file.Close())
	})
	return nil
}

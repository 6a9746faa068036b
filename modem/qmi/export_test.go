package qmi

import "mbmsd/hal/qrtr"

// UseQRTR puts a stand-in in the place of the kernel's socket.
func (c *Config) UseQRTR(s qrtr.Socket) { c.openQRTR = func() (qrtr.Socket, error) { return s, nil } }

package h2

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"golang.org/x/net/http2"
)

const (
	maxSettings = 100 // in one frame

	// fieldsAllowance is what HTTP/2's way of counting adds to a head of 1,000 fields. With it,
	// no client holds back a request that we would take.
	fieldsAllowance = 32 * 1000
)

func (c *Conn) queueGreeting() {
	var settings []byte
	for _, s := range []http2.Setting{
		{ID: http2.SettingMaxConcurrentStreams, Val: maxStreams},
		{ID: http2.SettingInitialWindowSize, Val: streamIntake},
		{ID: http2.SettingMaxHeaderListSize, Val: uint32(c.options.MaxHead + fieldsAllowance)},
	} {
		settings = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(settings, uint16(s.ID)), s.Val)
	}
	c.queue.add(http2.FrameSettings, 0, 0, settings)
	c.queue.addWord(http2.FrameWindowUpdate, 0, connectionIntake-defaultWindow)
}

func (c *Conn) readGreeting() error {
	preface := make([]byte, len(http2.ClientPreface))
	if _, err := io.ReadFull(c.socket, preface); err != nil {
		return err
	}
	if string(preface) != http2.ClientPreface {
		return errProto
	}
	frame, err := c.frames.ReadFrame()
	if err != nil {
		return err
	}
	if settings, ok := frame.(*http2.SettingsFrame); !ok || settings.IsAck() {
		return errProto
	}
	return c.takeFrame(frame)
}

func (c *Conn) takeFrame(frame http2.Frame) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if data, ok := frame.(*http2.DataFrame); ok {
		return c.takeData(data)
	}
	if err := c.budget.spend(frameCost); err != nil {
		return err
	}
	switch f := frame.(type) {
	case *http2.SettingsFrame:
		return c.takeSettings(f)
	case *http2.PingFrame:
		c.takePing(f)
	case *http2.RSTStreamFrame:
		return c.takeReset(f.StreamID)
	case *http2.PriorityFrame:
		if f.StreamDep == f.StreamID {
			return http2.StreamError{StreamID: f.StreamID, Code: http2.ErrCodeProtocol}
		}
	case *http2.GoAwayFrame:
		c.beginFarewell()
	case *http2.PushPromiseFrame:
		return errProto
	}
	return nil
}

func (c *Conn) takeSettings(f *http2.SettingsFrame) error {
	if f.IsAck() {
		return nil
	}
	if f.NumSettings() > maxSettings {
		return errCalm
	}
	for i := range f.NumSettings() {
		setting := f.Setting(i)
		err := setting.Valid()
		switch {
		case err != nil:
		case setting.ID == http2.SettingInitialWindowSize:
			err = c.setInitialWindow(int64(setting.Val))
		case setting.ID == http2.SettingHeaderTableSize:
			c.queue.tableResized = true
		}
		if err != nil {
			return err
		}
	}
	c.queue.add(http2.FrameSettings, http2.FlagSettingsAck, 0, nil)
	return nil
}

func (c *Conn) takePing(f *http2.PingFrame) {
	switch {
	case !f.IsAck():
		c.queue.add(http2.FramePing, http2.FlagPingAck, 0, f.Data[:])
	case string(f.Data[:]) == farewellPing && c.farewell.begun():
		c.closeToNewStreams()
	}
}

func (c *Conn) takeReset(id uint32) error {
	if c.unopened(id) {
		return errProto
	}
	if s := c.find(id); s != nil {
		s.close()
	}
	return c.budget.spend(resetCost)
}

// confine answers an error of one stream with a reset, and returns any other.
func (c *Conn) confine(err error) error {
	fault, ok := errors.AsType[http2.StreamError](err)
	if !ok {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unopened(fault.StreamID) { // it cannot be reset
		return http2.ConnectionError(fault.Code)
	}
	c.reset(fault.StreamID, fault.Code)
	return c.budget.spend(resetCost)
}

// reset needs mu.
func (c *Conn) reset(id uint32, code http2.ErrCode) {
	c.queue.addWord(http2.FrameRSTStream, id, uint32(code))
	if len(c.abandoned) == maxHandlers {
		c.abandoned = slices.Delete(c.abandoned, 0, 1)
	}
	c.abandoned = append(c.abandoned, id)
	if s := c.find(id); s != nil {
		s.close()
	}
}

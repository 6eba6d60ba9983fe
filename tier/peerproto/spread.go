package peerproto

import "tiercache/tier/header"

// These fields go with a request that is sent to another parent than its key's owner.
const (
	// SpreadField has the parent leave its store out, since it would not hear of writes to the key.
	SpreadField = "Tiercache-Spread"
	// TellField names a parent that is to be told if the write succeeds. There is one for each.
	TellField = "Tiercache-Tell"
	// ToldField, in the response, names one that has been.
	ToldField = "Tiercache-Told"
)

// NoticeFields are those of a request in mode Written, given those of the write and of its response.
func NoticeFields(write, response header.List) header.List {
	fields := OwnFields(write)
	fields.Del(TellField)
	fields.Set(modeField, string(Written))
	for _, name := range []string{"Location", "Content-Location"} {
		if value := response.Get(name); value != "" {
			fields.Add(name, value)
		}
	}
	return fields
}

// Names lists the values of TellField or ToldField.
func Names(fields header.List, field string) (names []string) {
	for _, f := range fields {
		if f.Is(field) {
			names = append(names, f.Value)
		}
	}
	return names
}

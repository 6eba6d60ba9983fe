//go:build !race

package wire

func beforeWrite() {}
func afterRead()   {}

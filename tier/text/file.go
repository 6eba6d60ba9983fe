package text

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// FileLimit is the size of the largest file that ReadFile accepts.
const FileLimit = 16 << 20

// ReadFile returns the bytes of a file of settings. Its error gives the cause
// without the path, which the caller's message already has.
func ReadFile(path string) ([]byte, error) {
	data, err := readLimited(path)
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathError.Err
	}
	if len(data) > FileLimit {
		return nil, fmt.Errorf("larger than %d MiB", FileLimit>>20)
	}
	return data, err
}

func readLimited(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, FileLimit+1))
}

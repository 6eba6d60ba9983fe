package main

import (
	"io"
	"os"
	"os/exec"
	"syscall"
)

// nodeVariable holds the settings of a node that this program is to run, in place of a benchmark.
const nodeVariable = "CLUSTERBENCH_NODE"

// addProcess is add for a node in a process of its own, which signals can stop.
func (c *cluster) addProcess(role string, diskMiB int) (*os.Process, error) {
	_, text, err := c.prepare(role, diskMiB)
	if err != nil {
		return nil, err
	}
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(program)
	cmd.Env, cmd.Stderr = append(os.Environ(), nodeVariable+"="+text), os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} // a stopped process would not see its input end
	if _, err := cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	c.processes = append(c.processes, cmd)
	return cmd.Process, nil
}

// runNode serves until the process that started it is gone.
func runNode(text string) error {
	if _, err := startNode(text); err != nil {
		return err
	}
	_, err := io.Copy(io.Discard, os.Stdin)
	return err
}

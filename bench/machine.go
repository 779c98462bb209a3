package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
)

func describeMachine(s *site) {
	file := func(path string) []byte {
		content, _ := os.ReadFile(path)
		return content
	}
	version := func(program string) []byte {
		output, _ := exec.Command(filepath.Join(s.bin, program), "--version").Output()
		return output
	}
	fmt.Printf("%d cores of %s, Linux %s, load average %s\n", runtime.NumCPU(), find(`model name\s*: (.*)`, file("/proc/cpuinfo")),
		find(`(\d+\.\d+)`, file("/proc/sys/kernel/osrelease")), find(`(\S+)`, file("/proc/loadavg")))
	fmt.Printf("%s, Redis %s, rueidis %s, etcd %s\n\n", runtime.Version(), find(`v=(\S+)`, version("redis-server")),
		moduleVersion("github.com/redis/rueidis"), find(`Version: (\S+)`, version("etcd")))
}

func find(pattern string, text []byte) string {
	if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return "unknown"
}

func moduleVersion(path string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if module.Path == path {
				return module.Version
			}
		}
	}
	return "unknown"
}

// liveHeap collects twice, since the first time only ages what pools hold.
func liveHeap() float64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func allocations() float64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.Mallocs)
}

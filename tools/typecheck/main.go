// Command typecheck checks the types of the packages under the current directory
// for each GOOS/GOARCH named. That is much quicker than compiling their dependencies.
package main

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/tools/go/packages"
)

func main() {
	for _, platform := range os.Args[1:] {
		system, arch, _ := strings.Cut(platform, "/")
		config := &packages.Config{Mode: packages.LoadAllSyntax &^ packages.NeedTypesInfo, Env: append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch)}
		loaded, err := packages.Load(config, "./...")
		if err != nil || len(loaded) == 0 || packages.PrintErrors(loaded) > 0 {
			fmt.Fprintln(os.Stderr, "the packages do not compile for", platform, err)
			os.Exit(1)
		}
	}
}

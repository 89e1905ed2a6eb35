// Starts `recon lsp` for VS Code, and starts it again when the setting recon.path changes.

const { commands, window, workspace } = require("vscode");
const { LanguageClient, TransportKind } = require("vscode-languageclient/node");

let client;

async function start(watcher) {
  const command = workspace.getConfiguration("recon").get("path") || "recon";
  client = new LanguageClient(
    "recon",
    "reconlang",
    { command, args: ["lsp"], transport: TransportKind.stdio },
    {
      documentSelector: ["file", "untitled"].map((scheme) => ({ scheme, language: "recon" })),
      synchronize: { fileEvents: watcher }, // an included file may change while it is not open
    },
  );
  try {
    await client.start();
  } catch {
    const message = `'${command} lsp' did not start. Install reconlang with the extra 'lsp', and set the path of recon.`;
    window.showErrorMessage(message, "Set the path").then((chosen) => {
      if (chosen) commands.executeCommand("workbench.action.openSettings", "recon.path");
    });
  }
}

async function stop() {
  if (client?.isRunning()) await client.stop();
}

exports.activate = (context) => {
  const watcher = workspace.createFileSystemWatcher("**/*.recon");
  let started = start(watcher);
  const listener = workspace.onDidChangeConfiguration((change) => {
    if (change.affectsConfiguration("recon.path")) started = started.then(stop).finally(() => start(watcher));
  });
  context.subscriptions.push(watcher, listener);
  return started;
};

exports.deactivate = stop;
